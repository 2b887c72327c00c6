"""Find the totals and scores round a table's entries, by their labels and by their arithmetic."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ejscode.reading.guessing import labels
from ejscode.reading.matrix import are_counts, is_stochastic, is_whole
from ejscode.support.arrays import Floats
from ejscode.support.textfile import printable

# Numbers that match a formula are no accident once their product passes this.
BEYOND_CHANCE = 1000
MAX_MARGINS = 4
SUM = "the sum of the others"


@dataclass(eq=False)
class Axis:
    """The rows or the columns of a table, and those of them that are still taken for symbols."""

    kind: str
    names: Sequence[str]
    kept: list[int]
    numbers: Floats  # turned so that each row or column of this axis is a column
    other: "Axis" = field(init=False, repr=False)
    totals: list[int] = field(default_factory=list)

    def __str__(self) -> str:
        listed = f" ({printable(', '.join(self.labels()), 30)})" if all(self.labels()) else ""
        return f"{len(self.kept)} {self.kind}s{listed}"

    def labels(self) -> list[str]:
        return [self.names[index] for index in self.kept]

    def symbols(self) -> list[str]:
        return list(map(labels.symbol, self.labels()))

    def values(self, indices: Sequence[int] | None = None) -> Floats:
        return self.numbers[np.ix_(self.other.kept, self.kept if indices is None else indices)]

    def adds_up(self, total: int, parts: Sequence[int] | None = None) -> bool:
        gaps = self.values([total])[:, 0] - np.nansum(self.values(parts), axis=1)
        return not np.nan_to_num(gaps).any()

    def name(self, index: int) -> str:
        if self.names[index]:
            return f"{self.kind} '{printable(self.names[index], 30)}'"
        edge = {0: "first", len(self.names) - 1: "last"}.get(index)
        return f"the {edge} {self.kind}" if edge else f"{self.kind} {index + 1}"


class Suspect(NamedTuple):
    """A row or column that seems to be no symbol. If that is sure, it is left out unasked."""

    axis: Axis
    place: int
    what: str
    is_sure: bool = False


def named_margins(axis: Axis) -> Iterator[Suspect]:
    """The rows or columns that are labelled as totals or scores, and are not classes so named."""
    inner = [index for index in axis.kept if not labels.is_margin(axis.names[index])]
    crossing = [not labels.is_margin(name) for name in axis.other.labels()]
    whole, parts = axis.values()[crossing], np.nan_to_num(axis.values(inner)[crossing])
    if whole.size and is_stochastic(whole) and not are_counts(whole):
        return
    across = axis.other.symbols()
    for index in sorted(set(axis.kept) - set(inner)):
        symbol = labels.symbol(axis.names[index])
        is_inside = bool(inner) and inner[0] < index < inner[-1]
        if labels.TOTAL.fullmatch(axis.names[index]):
            could_be_a_class = symbol == "all" and (is_inside or are_counts(parts))
            # No total is less than one of its parts.
            is_small = (axis.values([index])[crossing] < parts).any()
            if not (is_small and (could_be_a_class or symbol in across)):
                axis.totals.append(index)
                yield Suspect(axis, index, "a total", is_sure=True)
        elif symbol not in across and not (is_inside and symbol in ("average", "mean")):
            yield Suspect(axis, index, "a score", is_sure=True)


def unnamed_margins(axis: Axis, *, is_array: bool) -> list[Suspect]:
    """The rows or columns of counts that follow from the others, or are labelled unlike them."""
    if any(map(axis.adds_up, axis.totals)):
        return []
    for total in axis.totals[-1:]:
        before = [index for index in axis.kept if index < total]
        if len(before) > 1 and axis.adds_up(total, before):
            after = axis.kept[len(before) :]
            return [Suspect(axis, i, "no part of the total", True) for i in after]
    found = dict.fromkeys(_strangers(axis), ("not named like the symbols beside it", False))
    values, names = np.nan_to_num(axis.values()), axis.labels()
    found |= {p: ("not whole", False) for p in range(2, len(names)) if not is_whole(values[:2, p])}
    for place, what, is_proved in (*_scores(values, names), *_sums(values, is_array)):
        is_named = any(kind.fullmatch(names[place]) for kind in (labels.COUNT, labels.HITS))
        if is_proved or is_named or place in found:
            found[place] = what, is_named and len(values) + is_proved > 2
    return [Suspect(axis, axis.kept[place], *found[place]) for place in sorted(found)]


def _sums(values: Floats, is_array: bool) -> Iterator[tuple[int, str, bool]]:
    """Each column that adds up all the others or all before it, and whether beyond chance."""
    width = values.shape[1]
    halves = np.flatnonzero((2 * values == values.sum(axis=1, keepdims=True)).all(axis=0)).tolist()
    for place in {*halves, *range(max(2, width - MAX_MARGINS), width)} if width > 2 else ():
        parts = np.delete(values, place, axis=1) if place in halves else values[:, :place]
        if (parts.sum(axis=1) == values[:, place]).all():
            telling = values[(parts > 0).sum(axis=1) > 1, place]
            # A table in text often ends in totals. An array seldom does, so it needs more proof.
            is_telling = _beyond_chance(telling) if is_array or place == 1 else len(telling) > 1
            is_usual = place == width - 1 and not is_array
            yield place, SUM, is_usual or (is_telling and not is_stochastic(values))


def _scores(values: Floats, names: list[str]) -> Iterator[tuple[int, str, bool]]:
    """Each column that scores the square of counts beside it, and whether beyond chance."""
    height, width = values.shape
    # If every input was sent equally often, equal entries come from the channel's symmetry.
    is_even = np.ptp(values.sum(axis=1)) == 0
    for size in range(max(2, min(height, width) - MAX_MARGINS), min(height, width - 1) + 1):
        found = {}
        for place in range(size, min(width, size + MAX_MARGINS)):
            own, corner = values[:size, place], values[place, place] if place < height else 0
            is_an_erasure = is_even and labels.NO_DECISION.fullmatch(names[place])
            # A class is largest on the diagonal, where a score or total is at most this sum.
            formulas = _formulas(values[:size, :size]) if corner <= own.sum() else ()
            for what, formula, slack in formulas:
                if (np.abs(own - formula) <= slack).all():
                    is_high = slack > 0 and own.min() > 50 and not is_stochastic(values)
                    is_telling = _beyond_chance(np.unique(own) / (1 + 2 * slack))
                    is_telling &= size + slack > 2
                    is_telling |= corner == own.sum() > 0 and not slack
                    if is_high or not is_an_erasure:
                        found[place] = what, is_high or (is_telling and not is_even)
        if size == height or len(found) == width - size:
            yield from ((place, *each) for place, each in found.items())


def _formulas(counts: Floats) -> Iterator[tuple[str, Floats, float]]:
    """What people write beside each row of a square table, and how far rounding may move it."""
    right, sums = counts.diagonal(), counts.sum(axis=1)
    for whole in (sums, counts.sum(axis=0), (sums + counts.sum(axis=0)) / 2):
        yield "the percentage on the diagonal", 100 * right / whole, 0.99
        yield "the percentage off the diagonal", 100 - 100 * right / whole, 0.99
    yield "a copy of the diagonal", right, 0
    yield "the sum of the entries off the diagonal", sums - right, 0
    yield SUM, sums, 0


def _beyond_chance(values: Floats) -> bool:
    return len(values) > 1 and float(np.log1p(np.abs(values)).sum()) > math.log(BEYOND_CHANCE)


def _strangers(axis: Axis) -> list[int]:
    """The places at the edges whose labels are of another kind than the symbols' labels."""
    names, across = axis.labels(), set(axis.other.symbols())
    known = [place for place, name in enumerate(axis.symbols()) if name in across]
    if len(known) < 2 and axis.kind == "column":
        known = [place for place, name in enumerate(names) if labels.style(name) == "code"]
    if len(known) < 2 or not all(names):
        return []
    sums, known_sums = axis.values().sum(axis=1), axis.values()[:, known].sum(axis=1)
    if np.ptp(sums) == 0 and np.ptp(known_sums) > 0:
        return []
    styles = {labels.style(names[place]) for place in known} | {"code"}
    return [
        place
        for place, name in enumerate(names)
        if not (known[0] <= place <= known[-1] or len(name) < 3)
        and (labels.style(name) not in styles or labels.COUNT.fullmatch(name))
        and not labels.NO_DECISION.fullmatch(name)
    ]
