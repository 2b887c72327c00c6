"""The old home of `transition_matrix`."""

from ejscode.reading.matrix import transition_matrix

__all__ = ["transition_matrix"]
