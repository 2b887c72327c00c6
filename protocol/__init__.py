"""What the transmitter, the relay and the receiver agree on: frames, settings, sockets and keys.

Its modules are internal. The frames themselves are public, and docs/protocol.md defines them.
"""

__all__: list[str] = []
