"""The old home of `read_weights`."""

from ejscode.reading.priors import read_weights

__all__ = ["read_weights"]
