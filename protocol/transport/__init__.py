"""Moving frames between processes: sockets, addresses, keys and emulated paths."""
