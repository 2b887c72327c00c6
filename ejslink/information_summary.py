"""The outcome of `info` as people read it."""

import math
from collections import defaultdict
from collections.abc import Iterator

from ejscode.figures import counted, describe_code
from ejslink.information import INFINITE_C1, NO_CAPACITY, Info
from protocol.commandline.terminal import columns, labelled

SHOWN_INPUTS, SHOWN_OUTPUTS = 8, 8
Rows = Iterator[tuple[str, str]]


def summarise_info(found: Info) -> str:
    code = describe_code("Mean length in channel uses", found.channel, found.size, found.epsilon)
    sections = (
        labelled([*_constants(found), *(("Note", note) for note in found.notes)]),
        _section(code.replace(f" on {found.channel},", " at", 1), _bounds(found)),
        _section("Error exponent in bits a use, as messages grow long", _exponents(found)),
        _section("Schemes, and the tests that they are proven to pass here", _schemes(found)),
    )
    return "\n\n".join(sections)


def _section(heading: str, body: str) -> str:
    return "\n  ".join([heading, *body.splitlines()])


def _constants(found: Info) -> Rows:
    shape = f"{counted(len(found.matrix), 'input')}, {counted(len(found.matrix[0]), 'output')}"
    yield "Channel", f"{found.channel}: {shape}"
    yield "Matrix", _matrix(found.matrix)
    yield "Symmetry", found.symmetry or "none that a scheme's proof uses"
    gap = f"a lower bound, within {found.capacity_gap:.0e}" if found.capacity_gap else "gap 0"
    yield "Capacity C", f"{found.capacity:.6g} bits a use ({gap})"
    law = [f"{share:.6g}" for share in found.input_distribution]
    yield "Input law π*", " ".join(law[:SHOWN_INPUTS]) + (" …" if len(law) > SHOWN_INPUTS else "")
    if math.isinf(found.c1):
        yield "C1, C2", "infinite: some output rules out an input"
    else:
        yes, no = found.confirming_inputs
        yield "C1", f"{found.c1:.6g} bits, the divergence of input {yes} from input {no}"
        yield "C2", f"{found.c2:.6g}, the largest ratio within a column"
    yield "Dispersion V", f"{found.dispersion:.6g} bits² a use"


def _matrix(matrix: list[list[float]]) -> str:
    corner = [row[:SHOWN_OUTPUTS] for row in matrix[:SHOWN_INPUTS]]
    heading = ["", *(f"y={output}" for output in range(len(corner[0])))]
    rows = ([f"x={x}", *(f"{entry:.6g}" for entry in row)] for x, row in enumerate(corner))
    table = columns([heading, *rows])
    return table if corner == matrix else f"{table}\nThis is one corner; --json lists every entry."


def _bounds(found: Info) -> str:
    if found.capacity <= 0:
        return f"No bound applies: {NO_CAPACITY}."
    values = [_length(bound["value"]) for bound in found.bounds.values()]
    width = max(map(len, values))
    lines = []
    for value, bound in zip(values, found.bounds.values(), strict=True):
        lines.append(f"{value:>{width}}  {bound['kind']:<11}  {bound['about']}")
        if bound["reason"] is not None:
            lines.append(f"{'':{width + 15}}does not apply: {bound['reason']}")
    return "\n".join(lines)


def _length(value: float | None) -> str:
    if value is None:
        return "none"
    return f"{value:,.2f}" if value < 1e9 else f"{value:.3g}"


def _exponents(found: Info) -> str:
    if not found.reliability_function:
        return f"Does not apply: {NO_CAPACITY if found.capacity <= 0 else INFINITE_C1}."
    labels = {
        "rate": "at rate R",
        "optimal": "C1(1 − R/C): upper bound, met if both tests pass",
        "rate_only": "C − R: lower bound, if the rate test passes",
    }
    return columns(
        [label, *(f"{point[key]:#.3g}" for point in found.reliability_function)]
        for key, label in labels.items()
    )


def _schemes(found: Info) -> str:
    if found.capacity <= 0:
        return f"None can run: {NO_CAPACITY}."
    groups, obstacles = defaultdict(list), []
    for name, standing in found.schemes.items():
        if (obstacle := standing["obstacle"]) is not None:
            obstacles.append(obstacle.partition(". Use ")[0])
        else:
            groups[standing["guarantee"]].append(name)
    unproven = "no proof, since C1 is infinite" if math.isinf(found.c1) else "no proof"
    rows = [(guarantee or unproven, ", ".join(names)) for guarantee, names in groups.items()]
    rows.sort(key=lambda row: row[0] == unproven)
    return labelled([*rows, ("cannot run", "\n".join(obstacles))] if obstacles else rows)
