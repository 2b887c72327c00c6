"""`ejslink info` and `check`."""

from typing import Annotated

from ejscode.settings.code import CodeSettings
from ejscode.settings.record import Given
from ejslink.settings import CHECK, INFO, ExperimentSettings
from ejslink.terminal.options import Json
from ejslink.terminal.output import progress, show, show_json


def info(*, given: Annotated[Given, INFO], json: Json = False) -> None:
    """Show a channel's constants and bounds, and which scheme to use."""
    from ejslink.api.information import describe, summarise_info

    found = describe(CodeSettings.of(given))
    if json:
        show_json(found.to_dict())
    else:
        show(summarise_info(found))


def check(*, given: Annotated[Given, CHECK], json: Json = False) -> None:
    """Run the rate–reliability test on a scheme.

    Rate: EJS ≥ C at every step. Reliability: EJS ≥ ρ̃·C1 whenever max ρ ≥ ρ̃. The test follows
    simulated messages and tries hard posteriors, so a pass is evidence, not proof. A failure is a
    result: the exit status is 0.
    """
    from ejslink.api.checking import check_code, summarise_check

    with progress("messages") as advance:
        found = check_code(ExperimentSettings.of(given), advance)
    if json:
        show_json(found.to_dict())
    else:
        show(summarise_check(found))
    if found.interrupted:
        raise KeyboardInterrupt
