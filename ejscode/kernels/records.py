"""Records and arrays laid over plain 64-bit words, which is how a family's state is held.

NumPy's `view` does the same, with checks that make it slow inside a kernel.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ejscode.kernels.jit import fields_of
from ejscode.support.arrays import Row, Table


def record_at(kind: np.dtype[Any]) -> Callable[[Any, int], Row]:
    """A kernel `(words, start)` for `words[start:].view(kind)[0]`."""

    def cast(_context: Any, words: Any, _start: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = fields_of(context, builder, words, values[0]).data
            pointer = context.get_value_type(signature.return_type)
            return builder.bitcast(builder.gep(data, [values[1]]), pointer)

        return numba.from_dtype(kind)(words, numba.int64), generate

    return intrinsic(cast)  # type: ignore[no-any-return]


def array_at(kind: type[np.generic]) -> Callable[[Any, int, int], Table]:
    """A kernel `(words, start, count)` for `words[start:].view(kind)[:count]`."""
    array = numba.from_dtype(np.dtype(kind))[::1]

    def cast(_context: Any, words: Any, _start: Any, _count: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            data = fields_of(context, builder, words, values[0]).data
            made, count = fields_of(context, builder, array), values[2]
            made.data = builder.bitcast(builder.gep(data, [values[1]]), made.data.type)
            made.nitems, made.itemsize = count, count.type(np.dtype(kind).itemsize)
            made.shape = builder.insert_value(made.shape, count, 0)
            made.strides = builder.insert_value(made.strides, made.itemsize, 0)
            return made._getvalue()

        return array(words, numba.int64, numba.int64), generate

    return intrinsic(cast)  # type: ignore[no-any-return]
