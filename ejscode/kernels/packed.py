"""A frame's packed rows, read in place. Making an array of them in Python would cost more."""

from ejscode.kernels.jit import rows_in

__all__ = ["rows_in"]
