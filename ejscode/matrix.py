"""Turn numbers into a valid transition matrix."""

import numpy as np

from ejscode.arrays import Floats
from ejscode.errors import InputError


def transition_matrix(rows: object) -> tuple[Floats, tuple[str, ...]]:
    """Return the validated matrix, and notes on whatever was adjusted."""
    matrix = np.array(rows, dtype=np.float64)
    if matrix.ndim != 2 or np.abs(matrix.sum(axis=1) - 1).max() > 1e-9:
        raise InputError("each row of a transition matrix must sum to 1.")
    return matrix, ()
