"""Variable-length coding with feedback, in a simulator or over a three-process link."""

import importlib
from typing import TYPE_CHECKING

from ejscode.support.errors import (
    EjslinkError,
    InputError,
    LinkError,
    SchemeError,
    VerificationError,
)
from ejscode.version import __version__

if TYPE_CHECKING:
    from ejscode.channels.channel import Channel
    from ejscode.theory.divergences import (
        average_log_likelihood,
        ejs,
        j_divergence,
        js,
        kl,
        l_divergence,
    )
    from ejslink.api.checking import check
    from ejslink.api.in_process import encoding_function, read_channel, simulate
    from ejslink.api.information import info
    from ejslink.api.over_link import latency, run, run_async, send
    from ejslink.api.replaying import replay
    from ejslink.api.sweeping import sweep
    from ejslink.plots.files import plot
    from ejslink.reports.results import Interrupted, LatencyResult, Result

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
    "ejscode.channels.channel",
    "ejscode.theory.divergences",
    "ejslink.reports.results",
    "ejslink.api.in_process",
    "ejslink.api.over_link",
    "ejslink.api.information",
    "ejslink.api.checking",
    "ejslink.api.replaying",
    "ejslink.plots.files",
    "ejslink.api.sweeping",
)


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in _HOMES:
            if (found := getattr(importlib.import_module(home), name, None)) is not None:
                return found
    raise AttributeError(f"module 'ejslink' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
