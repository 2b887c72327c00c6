"""The compiled stand-in for a user's function of `runs`.

Through it, the kernels sort and pool that function's posterior as they do a built-in scheme's.
"""

from ejscode.kernels.state import Model, Need, Scratch
from ejscode.support.arrays import Table


def ask_python(runs: Table, total: float, model: Model, scratch: Scratch, gamma: Table) -> int:
    return Need.PYTHON_SCHEME.value
