"""What the commands that convey messages share: their options, and how they report."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from protocol.commandline.options import TRUE_SPEC_HELP, Json, MatrixOptions, Seed
from protocol.commandline.terminal import show, show_json, warn

if TYPE_CHECKING:
    from ejslink.collector import Collector
    from ejslink.results import Result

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
    per_message: Annotated[
        bool, Option("--per-message", help="List each message: sent, decoded and length.")
    ] = False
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
    from ejslink.results import Interrupted
    from ejslink.summary import summarise

    try:
        result = work()
    except Interrupted as interruption:
        result = interruption.result
    if as_json:
        show_json(result.to_dict())
        for warning in result.warnings:
            warn(f"warning: {warning}")
    else:
        show(summarise(result, collector))
    if result.interrupted:
        raise KeyboardInterrupt
