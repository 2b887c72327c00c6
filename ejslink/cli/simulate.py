"""`ejslink simulate`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from ejscode import defaults
from ejslink.cli.common import ExperimentOptions, Text, report
from ejslink.terminal.options import CodeOptions, MatrixOptions, whole
from ejslink.terminal.output import progress

if TYPE_CHECKING:
    from ejslink.reports.results import Result

# These never change the records, and are taken so that `run` and `simulate` can swap places.
AS_IN_RUN = Option(hidden=True)


def simulate(
    *,
    code: CodeOptions,
    count: Annotated[
        int | None,
        whole("--count", "N", f"Random messages to convey.  [default: {defaults.SIMULATED_COUNT}]"),
    ] = None,
    text: Text = None,
    message: Annotated[
        int | None, whole("--message", "N", "Rerun message N alone, counting from 0. Needs --seed.")
    ] = None,
    common: ExperimentOptions,
    matrix: MatrixOptions,
    feedback: Annotated[str, AS_IN_RUN] = defaults.FEEDBACK,
    lanes: Annotated[int, AS_IN_RUN] = 1,
    transport: Annotated[str | None, AS_IN_RUN] = None,
) -> None:
    """Do what `run` does in one process, at full speed."""
    from ejslink.api.in_process import plan_simulation
    from ejslink.experiments.collector import Collector
    from ejslink.launcher.link import make_link

    make_link(feedback, lanes, transport)
    keywords = code.keywords(matrix) | common.keywords(matrix)
    collector = Collector(plan_simulation(message=message, count=count, text=text, **keywords))

    def work() -> "Result":
        from ejslink.experiments.simulation import run_simulation

        with progress("messages") as advance:
            return run_simulation(collector, advance)

    report(collector, work, common.json)
