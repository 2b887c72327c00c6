"""The keywords of the public functions: their types for editors, and the check of a call.

`ejslink.settings` declares the settings, and a test holds these types to it.
"""

import inspect
import os
import typing
from collections.abc import Callable
from functools import wraps
from typing import Any, TypedDict, TypeVar, cast

from ejscode.settings.record import Given, Table, likeliest_name

Function = TypeVar("Function", bound=Callable[..., Any])
FilePath = str | os.PathLike[str]
# A number, or text such as "1k", "10^-3", "2%" or "5ms".
Whole = int | str
Real = float | str


class ReadingKeywords(TypedDict, total=False):
    transpose: bool
    header: bool | None
    smooth: Real
    columns: str | list[str] | None


class ProblemKeywords(ReadingKeywords, total=False):
    prior: object
    cost: object


class InfoKeywords(ProblemKeywords, total=False):
    max_cost: Real | None


class SweepKeywords(ProblemKeywords, total=False):
    at_limit: str


class CodeKeywords(SweepKeywords, total=False):
    max_length: Whole | None
    max_cost: Real | None


class ExperimentKeywords(CodeKeywords, total=False):
    text: str | None
    true_channel: object
    trace: FilePath | None
    per_message: bool | None


class LaneKeywords(TypedDict, total=False):
    feedback: str
    lanes: Whole
    transport: str | None


class LinkKeywords(LaneKeywords, total=False):
    delay: Real
    feedback_delay: Real
    jitter: Real
    loss: Real
    symbol_rate: Real | None
    timeout: Real
    pin: bool


class LiveKeywords(LinkKeywords, total=False):
    log: FilePath | None


class SimulateKeywords(ExperimentKeywords, LaneKeywords, total=False):
    pass


class RunKeywords(ExperimentKeywords, LinkKeywords, total=False):
    pass


class LatencyKeywords(ExperimentKeywords, LiveKeywords, total=False):
    packet_rate: Real | None
    packet_bytes: Whole


class SendKeywords(RunKeywords, total=False):
    count: None


def arguments(call: dict[str, Any]) -> Given:
    """All that a function was given, from its `locals()`."""
    return {**call, **call.get("options", {})}


def public(table: Table | None = None) -> Callable[[Function], Function]:
    """Spell out `**options` for `help()`, and refuse an unknown keyword with a suggestion."""

    def decorate(function: Function) -> Function:
        signature = _spelled_out(inspect.signature(function), table or {})
        name = function.__qualname__.removesuffix(".__init__")

        def check(keywords: Given) -> None:
            for keyword in keywords:
                if keyword not in signature.parameters:
                    guess = likeliest_name(keyword, signature.parameters)
                    hint = f" Did you mean {guess!r}?" if guess else ""
                    raise TypeError(f"{name}() got an unexpected keyword {keyword!r}.{hint}")

        def call(*given: object, **keywords: object) -> object:
            check(keywords)
            return function(*given, **keywords)

        async def call_async(*given: object, **keywords: object) -> object:
            return await call(*given, **keywords)  # type: ignore[misc]

        checked = wraps(function)(call_async if inspect.iscoroutinefunction(function) else call)
        checked.__signature__ = signature  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorate


def _spelled_out(signature: inspect.Signature, table: Table) -> inspect.Signature:
    *named, last = signature.parameters.values()
    if last.kind != last.VAR_KEYWORD:
        return signature
    (keywords,) = typing.get_args(last.annotation)
    more = (
        inspect.Parameter(name, last.KEYWORD_ONLY, default=table[name].default, annotation=kind)
        for name, kind in keywords.__annotations__.items()
    )
    return signature.replace(parameters=[*named, *more])
