"""Names for the array types used in annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
# Kernels reach a structured array's fields as attributes, which NumPy's types cannot express.
Table: TypeAlias = Any
Row: TypeAlias = Any
