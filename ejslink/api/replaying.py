"""Checking a whole trace against the receiver and the transmitter."""

import os
import re
from dataclasses import dataclass
from typing import Any

from ejscode.coding.custom import SchemeFunction
from ejscode.coding.report_fields import code_fields, describe_code
from ejscode.traces.reader import read_trace
from ejslink.api.keywords import public
from ejslink.reports.results import CodeReport
from ejslink.terminal.output import Progress, labelled

KEPT_DIFFERENCES, SHOWN_DIFFERENCES = 1000, 10
LONG_MESSAGE = re.compile(r"\b([0-9a-f]{8})[0-9a-f]{6,}([0-9a-f]{7})\b")


@dataclass(frozen=True, kw_only=True)
class Replay(CodeReport):
    """The outcome of `replay`. Its attributes are the keys of `ejslink replay --json`."""

    true_channel: str
    count: int
    symbols: int
    errors: int
    agrees: bool
    differing: int
    differences: list[dict[str, Any]]
    cut_short: bool
    notes: list[str]


@public()
def replay(path: str | os.PathLike[str], *, scheme: str | SchemeFunction | None = None) -> Replay:
    """Recompute a trace's decisions from y, and its x from the sent messages, and compare.

    A trace of a custom scheme needs that function as `scheme`: code that a file names is not run.
    """
    return replay_file(path, scheme)


def replay_file(
    path: str | os.PathLike[str],
    scheme: str | SchemeFunction | None,
    progress: Progress | None = None,
) -> Replay:
    kept: list[dict[str, Any]] = []
    symbols = errors = differing = 0
    with read_trace(path, scheme) as trace:
        # Late, so that a wrong file is refused before numba loads.
        from ejscode.traces.replay import differences, stepper_for

        stepper = stepper_for(trace.settings)
        for message in trace:
            found = differences(stepper, message)
            kept += [each._asdict() for each in found[: KEPT_DIFFERENCES - len(kept)]]
            symbols += len(message.symbols.y)
            errors += message.failed
            differing += bool(found)
            if progress is not None:
                progress(trace.count, None)
    return Replay(
        **code_fields(trace.settings.code),
        true_channel=trace.settings.true_channel,
        seed=trace.settings.seed,
        count=trace.count,
        symbols=symbols,
        errors=errors,
        agrees=differing == 0,
        differing=differing,
        differences=kept,
        cut_short=trace.cut_short,
        notes=trace.notes,
    )


def summarise_replay(result: Replay) -> str:
    code = describe_code(result.scheme, result.channel, result.size, result.epsilon)
    rows = [("Code", f"{code}, seed {result.seed}")]
    if result.true_channel != result.channel:
        rows.append(("True channel", result.true_channel))
    rows += [
        ("Messages", f"{result.count:,}"),
        ("Symbols", f"{result.symbols:,}"),
        ("Errors", f"{result.errors:,}"),
        ("Differences", _verdict(result)),
        *(("Note", note) for note in result.notes),
    ]
    return labelled(rows)


def _verdict(result: Replay) -> str:
    if result.agrees:
        return "none"
    lines = [f"in {result.differing:,} of {result.count:,} messages"]
    for each in result.differences[:SHOWN_DIFFERENCES]:
        words = LONG_MESSAGE.sub(r"\1…\2", each["description"])
        lines.append(f"message {each['message']}, step {each['step']}: {words}")
    if len(result.differences) > SHOWN_DIFFERENCES:
        lines.append("… --json lists more")
    return "\n".join(lines)
