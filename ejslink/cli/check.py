"""`ejslink check`."""

from typing import Annotated

from ejslink.terminal.options import CodeOptions, Json, MatrixOptions, Seed, whole
from ejslink.terminal.output import progress, show, show_json


def check(
    *,
    code: CodeOptions,
    count: Annotated[
        int | None,
        whole("--count", "N", "Messages to follow.  [default: up to 200, fewer if they are long]"),
    ] = None,
    seed: Seed = None,
    json: Json = False,
    matrix: MatrixOptions,
) -> None:
    """Run the rate–reliability test on a scheme.

    Rate: EJS ≥ C at every step. Reliability: EJS ≥ ρ̃·C1 whenever max ρ ≥ ρ̃. The test follows
    simulated messages and tries hard posteriors, so a pass is evidence, not proof. A failure is a
    result: the exit status is 0.
    """
    from ejscode.coding.code import make_code
    from ejslink.api.checking import check_code, summarise_check

    chosen = make_code(**code.keywords(matrix))
    with progress("messages") as advance:
        found = check_code(chosen, count, seed, advance)
    if json:
        show_json(found.to_dict())
    else:
        show(summarise_check(found))
    if found.interrupted:
        raise KeyboardInterrupt
