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
    from ejslink.api.checking import Check, check
    from ejslink.api.conveying import latency, run, run_async, send, simulate
    from ejslink.api.information import Info, info
    from ejslink.api.live import open_link
    from ejslink.api.parts import encoding_function, read_channel
    from ejslink.api.plotting import plot
    from ejslink.api.replaying import Replay, replay
    from ejslink.api.stepping import Decoder, Encoder
    from ejslink.api.sweeping import sweep
    from ejslink.live.frames import Frame as Frame
    from ejslink.live.link import AsyncLink as AsyncLink
    from ejslink.live.link import BlockingLink as BlockingLink
    from ejslink.live.link import Forward as Forward
    from ejslink.live.link import Link as Link
    from ejslink.live.session import Reply as Reply
    from ejslink.reports.results import Interrupted, LatencyResult, Result

# A live link's classes are left out, so that `import *` works beside a user's own `protocol.py`.
__all__ = [
    "Channel",
    "Check",
    "Decoder",
    "EjslinkError",
    "Encoder",
    "Info",
    "InputError",
    "Interrupted",
    "LatencyResult",
    "LinkError",
    "Replay",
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
    "open_link",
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
_HOMES = {
    "ejscode.channels.channel": "Channel",
    "ejscode.theory.divergences": "average_log_likelihood ejs j_divergence js kl l_divergence",
    "ejslink.api.checking": "Check check",
    "ejslink.api.conveying": "latency run run_async send simulate",
    "ejslink.api.information": "Info info",
    "ejslink.api.live": "open_link",
    "ejslink.api.parts": "encoding_function read_channel",
    "ejslink.api.replaying": "Replay replay",
    "ejslink.api.stepping": "Decoder Encoder",
    "ejslink.api.sweeping": "sweep",
    "ejslink.api.plotting": "plot",
    "ejslink.live.frames": "Frame",
    "ejslink.live.link": "AsyncLink BlockingLink Forward Link",
    "ejslink.live.session": "Reply",
    "ejslink.reports.results": "Interrupted LatencyResult Result",
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'ejslink' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *" ".join(_HOMES.values()).split()})
