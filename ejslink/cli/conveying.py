"""`ejslink simulate`, `run`, `send` and `latency`."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from ejscode.settings.record import Given
from ejslink.reports.results import Interrupted, Result
from ejslink.settings import LATENCY, RUN, SEND, SIMULATE, LinkSettings, LoadSettings
from ejslink.terminal.options import Json, output_option
from ejslink.terminal.output import progress, show

if TYPE_CHECKING:
    from ejslink.experiments.collector import Collector
    from ejslink.launcher.session import Session
    from ejslink.live.load import Load, LoadResult

WATCHED_COUNT = 3
SHOWN_DIGITS = 16


def simulate(*, given: Annotated[Given, SIMULATE], json: Json = False) -> None:
    """Do what `run` does in one process, at full speed."""
    from ejslink.experiments.collector import Collector
    from ejslink.experiments.experiment import plan_simulation

    collector = Collector(plan_simulation(given))
    from ejslink.experiments.simulation import run_simulation

    with progress("messages") as advance:
        result = _so_far(run_simulation, collector, advance)
    _report(result, collector, json)


def run(
    *,
    given: Annotated[Given, RUN],
    watch: Annotated[
        bool,
        Option(
            "--watch",
            help=f"Draw the session: {WATCHED_COUNT} messages a lane at a pace for the eye, "
            "unless --count or --symbol-rate says otherwise.",
        ),
    ] = False,
    json: Json = False,
) -> None:
    """Start a transmitter, a relay and a receiver, and convey messages."""
    from ejslink.launcher.plans import plan_run

    if watch and given["count"] is None and given["text"] is None:
        given = {**given, "count": WATCHED_COUNT * LinkSettings.of(given).lanes}
    session = plan_run(given)
    result = _watched(session) if watch else _with_progress(session, "messages")
    _report(result, session.collector, json)


def send(
    file: Annotated[Path, Argument(metavar="FILE", help="The file, or - for standard input.")],
    *,
    output: Annotated[Path, output_option("PATH", "Written only when the checksum has matched.")],
    given: Annotated[Given, SEND],
    json: Json = False,
) -> None:
    """Carry a file through the noisy channel, and verify it."""
    from ejslink.launcher.plans import plan_send

    session = plan_send(file, output, given)
    _report(_with_progress(session, "bytes"), session.collector, json)


def latency(
    *,
    output: Annotated[
        Path | None, output_option("FILE", "Save the report as JSON, for `ejslink plot`.")
    ] = None,
    given: Annotated[Given, LATENCY],
    json: Json = False,
) -> None:
    """Time each round trip and its parts, or packets under a load.

    Round trips are set beside those of a bare ZeroMQ ring. With --packet-rate, each packet is timed
    from when it was due, and --bits and --lanes default to what suits the scheme.
    """
    from ejslink.launcher.plans import plan_latency, save_latency
    from ejslink.live.load import Load, LoadResult

    session = Load(given, output) if LoadSettings.are_in(given) else plan_latency(output, given)
    result = _with_progress(session, "packets" if isinstance(session, Load) else "messages")
    try:
        if isinstance(session, Load):
            _report_load(cast(LoadResult, result), json)
        else:
            _report(result, session.collector, json)
    finally:
        # The file is written after the report is printed, so that a full disk loses nothing.
        save_latency(result, output)


def _report_load(result: "LoadResult", as_json: bool) -> None:
    from ejslink.reports.summary import show_report

    if as_json:
        show_report(result.to_dict(), as_json)
    else:
        show(result.summary())
    if result.interrupted:
        raise KeyboardInterrupt


def _with_progress(session: "Session | Load", unit: str) -> Result:
    from ejslink.launcher.blocking import run_blocking

    with progress(unit) as session.progress:
        return _so_far(run_blocking, session)


def _watched(session: "Session") -> Result:
    from ejslink.launcher.blocking import run_blocking
    from ejslink.watching.following import accompany, open_display, slow_down

    slow_down(session)
    with open_display(sys.stderr) as display:
        return _so_far(run_blocking, session, partial(accompany, session, display))


def _so_far(work: Callable[..., Result], *arguments: object) -> Result:
    """The result of `work`, or after Ctrl-C the results so far."""
    try:
        return work(*arguments)
    except Interrupted as interruption:
        return interruption.result


def _report(result: Result, collector: "Collector", as_json: bool) -> None:
    from ejslink.reports.summary import show_report

    contents = None if collector.experiment.file else _sent_and_decoded(result, collector)
    show_report(result.to_dict(), as_json, contents)


def _sent_and_decoded(result: Result, collector: "Collector") -> Iterator[tuple[str, str]]:
    from ejscode.support.messages import shortened

    if result.text is not None:
        yield "Sent", collector.experiment.text or ""
        yield "Decoded", result.text
    elif result.records is None and collector.records:
        more = " …" if result.count > len(collector.records) else ""
        for key in ("sent", "decoded"):
            shown = (shortened(row[key], SHOWN_DIGITS) for row in collector.records)
            yield key.title(), " ".join(shown) + more
