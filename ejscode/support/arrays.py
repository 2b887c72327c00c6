"""Names for the array types used in annotations."""

from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
# Channel inputs or outputs.
Symbols: TypeAlias = NDArray[np.uint16]
# Kernels reach a structured array's fields as attributes, which NumPy's types cannot express.
Table: TypeAlias = Any
Row: TypeAlias = Any
# An unsigned 64-bit integer inside a kernel, where arithmetic wraps.
Word: TypeAlias = Any
# A big integer as 64-bit words, least significant first; or a 2-D array with one in each row.
Limbs: TypeAlias = NDArray[np.uint64]


def bytes_of(table: Table) -> bytes:
    """A view that follows the table's contents, and that a frame can hold in place of bytes."""
    return cast(bytes, memoryview(table.view(np.uint8)))


def ordered_sums(rows: Floats) -> Floats:
    """Each row summed strictly in order. NumPy's `sum` may group terms to suit the CPU."""
    return rows.cumsum(axis=-1)[..., -1]
