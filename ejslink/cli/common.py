"""What the commands that convey messages share: their options, and how they report."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ejslink.terminal.options import TRUE_SPEC_HELP, Json, MatrixOptions, PerMessage, Seed

if TYPE_CHECKING:
    from ejslink.experiments.collector import Collector
    from ejslink.reports.results import Result

SHOWN_DIGITS = 16
Transport = Annotated[
    str | None, Option(metavar="KIND", help="ipc, or tcp on loopback.  [default: ipc]")
]
Text = Annotated[
    str | None, Option(metavar="STRING", help="Convey this text instead of random messages.")
]


@dataclass(frozen=True)
class ExperimentOptions:
    true_channel: Annotated[
        str | None,
        Option(
            metavar="SPEC", help=f"What the relay really does, if not --channel: {TRUE_SPEC_HELP}"
        ),
    ] = None
    seed: Seed = None
    trace: Annotated[
        Path | None, Option(metavar="FILE", help="Record every symbol, for `replay` and `plot`.")
    ] = None
    per_message: PerMessage = False
    json: Json = False

    def keywords(self, matrix: MatrixOptions) -> dict[str, Any]:
        spec = self.true_channel
        return {
            "true_channel": None if spec is None else matrix.read_true_channel(spec),
            "seed": self.seed,
            "trace": self.trace,
            "per_message": self.per_message,
        }


def report(collector: "Collector", work: Callable[[], "Result"], as_json: bool) -> None:
    """Print the result of `work`, or after Ctrl-C the results so far."""
    from ejslink.reports.results import Interrupted
    from ejslink.reports.summary import show_report

    try:
        result = work()
    except Interrupted as interruption:
        result = interruption.result
    contents = None if collector.experiment.file else _sent_and_decoded(result, collector)
    show_report(result.to_dict(), as_json, contents)


def _sent_and_decoded(result: "Result", collector: "Collector") -> Iterator[tuple[str, str]]:
    from ejscode.support.messages import shortened

    if result.text is not None:
        yield "Sent", collector.experiment.text or ""
        yield "Decoded", result.text
    elif result.records is None and collector.records:
        more = " …" if result.count > len(collector.records) else ""
        for key in ("sent", "decoded"):
            shown = (shortened(row[key], SHOWN_DIGITS) for row in collector.records)
            yield key.title(), " ".join(shown) + more
