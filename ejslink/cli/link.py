"""`ejslink run`, `send` and `latency`."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ejscode import defaults
from ejslink.cli.common import ExperimentOptions, Text, Transport, report
from ejslink.terminal.options import (
    ChannelSpec,
    CodeOptions,
    Delay,
    Feedback,
    FeedbackDelay,
    Jitter,
    Lanes,
    Loss,
    MatrixOptions,
    MaxLength,
    SchemeName,
    Size,
    SymbolRate,
    Timeout,
    whole,
)
from ejslink.terminal.output import progress

if TYPE_CHECKING:
    from ejslink.launcher.session import Session
    from ejslink.reports.results import Result

WATCHED_COUNT = 3


@dataclass(frozen=True)
class PathOptions:
    transport: Transport = None
    delay: Delay = "0"
    feedback_delay: FeedbackDelay = "0"
    jitter: Jitter = "0"
    loss: Loss = "0"
    symbol_rate: SymbolRate = None
    timeout: Timeout = f"{defaults.LAUNCHED_TIMEOUT:g}s"


def run(
    *,
    code: CodeOptions,
    count: Annotated[
        int | None,
        whole("--count", "N", f"Random messages to convey.  [default: {defaults.COUNT}]"),
    ] = None,
    text: Text = None,
    common: ExperimentOptions,
    feedback: Feedback = defaults.FEEDBACK,
    lanes: Lanes = 1,
    watch: Annotated[
        bool,
        Option(
            "--watch",
            help=f"Draw the session: {WATCHED_COUNT} messages a lane at a pace for the eye, "
            "unless --count or --symbol-rate says otherwise.",
        ),
    ] = False,
    path: PathOptions,
    matrix: MatrixOptions,
) -> None:
    """Start a transmitter, a relay and a receiver, and convey messages."""
    from ejslink.api.over_link import plan_run

    keywords = _keywords(code, common, path, matrix)
    if watch and count is None and text is None:
        count = WATCHED_COUNT * lanes
    session = plan_run(count=count, text=text, feedback=feedback, lanes=lanes, **keywords)
    report(
        session.collector,
        lambda: _watched(session) if watch else _with_progress(session, "messages"),
        common.json,
    )


def send(
    file: Annotated[Path, Argument(metavar="FILE", help="The file, or - for standard input.")],
    *,
    output: Annotated[
        Path, Option(metavar="PATH", help="Written only when the checksum has matched.")
    ],
    channel: ChannelSpec = defaults.CHANNEL,
    scheme: SchemeName = defaults.SCHEME,
    bits: Annotated[
        int | None, Option(metavar="K", help=f"Bits in a block.  [default: {defaults.FILE_BITS}]")
    ] = None,
    size: Size = None,
    epsilon: Annotated[
        float, Option(metavar="E", help="The error budget of the whole file.")
    ] = defaults.FILE_EPSILON,
    max_length: MaxLength = None,
    common: ExperimentOptions,
    feedback: Feedback = defaults.FILE_FEEDBACK,
    lanes: Lanes = defaults.FILE_LANES,
    path: PathOptions,
    matrix: MatrixOptions,
) -> None:
    """Carry a file through the noisy channel, and verify it."""
    from ejslink.api.over_link import plan_send

    code = CodeOptions(channel, scheme, bits, size, epsilon, max_length)
    keywords = _keywords(code, common, path, matrix)
    session = plan_send(file, output, feedback=feedback, lanes=lanes, **keywords)
    report(session.collector, lambda: _with_progress(session, "bytes"), common.json)


def latency(
    *,
    code: CodeOptions,
    count: Annotated[
        int | None, whole("--count", "N", "Messages to time.  [default: a few seconds' worth]")
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Save the report as JSON, for `ejslink plot`.")
    ] = None,
    common: ExperimentOptions,
    feedback: Feedback = defaults.FEEDBACK,
    lanes: Lanes = 1,
    path: PathOptions,
    matrix: MatrixOptions,
) -> None:
    """Time each round trip and its parts, beside a bare ZeroMQ ring."""
    from ejslink.api.over_link import plan_latency, save_latency
    from ejslink.reports.results import Interrupted

    keywords = _keywords(code, common, path, matrix)
    session = plan_latency(output, count=count, feedback=feedback, lanes=lanes, **keywords)

    def measure() -> "Result":
        try:
            result = _with_progress(session, "messages")
        except Interrupted as interruption:
            result = interruption.result
        save_latency(result, output)
        return result

    report(session.collector, measure, common.json)


def _keywords(
    code: CodeOptions, common: ExperimentOptions, path: PathOptions, matrix: MatrixOptions
) -> dict[str, Any]:
    return code.keywords(matrix) | common.keywords(matrix) | vars(path)


def _with_progress(session: "Session", unit: str) -> "Result":
    from ejslink.launcher.blocking import run_blocking

    with progress(unit) as session.progress:
        return run_blocking(session)


def _watched(session: "Session") -> "Result":
    from ejslink.launcher.blocking import run_blocking
    from ejslink.watching.following import accompany, open_display, slow_down

    slow_down(session)
    with open_display(sys.stderr) as display:
        return run_blocking(session, lambda is_over: accompany(session, display, is_over))
