"""Variable-length coding with feedback, in a simulator or over a three-process link."""

import importlib
from typing import TYPE_CHECKING

from ejscode.errors import EjslinkError, InputError, LinkError, SchemeError, VerificationError
from ejscode.version import __version__

if TYPE_CHECKING:
    from ejscode.channel import Channel
    from ejscode.divergences import average_log_likelihood, ejs, j_divergence, js, kl, l_divergence
    from ejslink.api import encoding_function, read_channel, simulate
    from ejslink.checking import check
    from ejslink.information import info
    from ejslink.plots.files import plot
    from ejslink.replaying import replay
    from ejslink.results import Interrupted, LatencyResult, Result
    from ejslink.sessions import latency, run, run_async, send
    from ejslink.sweeps.api import sweep

__all__ = [
    "Channel",
    "EjslinkError",
    "InputError",
    "Interrupted",
    "LatencyResult",
    "LinkError",
    "Result",
    "SchemeError",
    "VerificationError",
    "__version__",
    "average_log_likelihood",
    "check",
    "ejs",
    "encoding_function",
    "info",
    "j_divergence",
    "js",
    "kl",
    "l_divergence",
    "latency",
    "plot",
    "read_channel",
    "replay",
    "run",
    "run_async",
    "send",
    "simulate",
    "sweep",
]

# Names load on first use, so that the command line starts without NumPy or numba.
_HOMES = (
    "ejscode.channel",
    "ejscode.divergences",
    "ejslink.results",
    "ejslink.api",
    "ejslink.sessions",
    "ejslink.information",
    "ejslink.checking",
    "ejslink.replaying",
    "ejslink.plots.files",
    "ejslink.sweeps.api",
)


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in _HOMES:
            if (found := getattr(importlib.import_module(home), name, None)) is not None:
                return found
    raise AttributeError(f"module 'ejslink' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
