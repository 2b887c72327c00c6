"""A frame's packed rows, read in place. Making an array of them in Python would cost more."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from ejscode.support.arrays import Table


def _rows_in(_context: Any, data: Any, dtype: Any) -> Any:
    """The whole rows in `data`. If their `nbytes` is not its length, the last one was torn."""
    table = types.Array(dtype.dtype, 1, "C", readonly=True)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        source = context.make_array(data)(context, builder, values[0])
        rows = context.make_array(table)(context, builder)
        size = context.get_constant(types.intp, dtype.dtype.size)
        start, count = (
            builder.bitcast(source.data, rows.data.type),
            builder.udiv(source.nitems, size),
        )
        context.populate_array(
            rows, data=start, shape=[count], strides=[size], itemsize=size, meminfo=None
        )
        return rows._getvalue()

    return table(data, dtype), generate


rows_in: Callable[[bytes, np.dtype[Any]], Table] = intrinsic(_rows_in)
