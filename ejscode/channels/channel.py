"""A discrete memoryless channel and its constants."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ejscode.channels.capacity import Capacity, row_divergences, solve_capacity
from ejscode.channels.matrix import transition_matrix
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError

# Entries this close, relatively, count as equal when looking for symmetry.
SYMMETRY_TOLERANCE = 1e-9
# When C1 is infinite, an output that settles the question is valued at this many bits.
CONCLUSIVE_BITS = 32


class Channel:
    """A channel given by its transition matrix: `matrix[x][y]` is P(Y = y | X = x).

    `input_labels` and `output_labels` are the names that a file gave the symbols, or None.

    >>> channel = Channel([[0.89, 0.11], [0.11, 0.89]])
    >>> round(channel.capacity, 6), round(channel.c1, 6), round(channel.c2, 6)
    (0.500084, 2.352715, 8.090909)
    """

    # Channels that were pickled before they had labels fall back on these.
    input_labels: tuple[str, ...] | None = None
    output_labels: tuple[str, ...] | None = None

    def __init__(
        self,
        matrix: object,
        *,
        name: str = "",
        notes: tuple[str, ...] = (),
        input_labels: Iterable[object] | None = None,
        output_labels: Iterable[object] | None = None,
    ) -> None:
        self.transition_matrix, adjustments = transition_matrix(matrix)
        self.transition_matrix.flags.writeable = False
        self.inputs: int = self.transition_matrix.shape[0]
        self.outputs: int = self.transition_matrix.shape[1]
        self.name = name or f"a {self.inputs}×{self.outputs} matrix"
        self.notes = (*notes, *adjustments)
        self.input_labels = _labels(input_labels, self.inputs, "input")
        self.output_labels = _labels(output_labels, self.outputs, "output")

    def __repr__(self) -> str:
        return f"Channel({self.transition_matrix.tolist()})"

    @property
    def matrix(self) -> Floats:
        """A shorter name for `transition_matrix`."""
        return self.transition_matrix

    @cached_property
    def _solution(self) -> Capacity:
        return solve_capacity(self.matrix)

    @property
    def capacity(self) -> float:
        """C = max I(X; Y) in bits a use, from below, to within `capacity_gap`."""
        return self._solution.bits

    @property
    def capacity_gap(self) -> float:
        """The distance from `capacity` up to a proven upper bound."""
        return self._solution.gap

    @property
    def input_distribution(self) -> Floats:
        """π*, an input law that reaches capacity."""
        return self._solution.input_distribution.copy()

    @cached_property
    def c1(self) -> float:
        """C1 = max D(P_x ‖ P_x′), infinite if one input can give an output that another cannot."""
        return math.inf if has_conclusive_outputs(self.matrix) else float(self._divergences.max())

    @cached_property
    def _divergences(self) -> Floats:
        """D(P_x ‖ P_x′) for every pair, kept finite by CONCLUSIVE_BITS."""
        possible = self.matrix > 0
        floor = 2.0**-CONCLUSIVE_BITS if has_conclusive_outputs(self.matrix) else 0.0
        table = np.empty((self.inputs, self.inputs))
        for x, row in enumerate(self.matrix):
            # The floor of a tiny entry can underflow to 0.
            least = np.maximum(floor * row[possible[x]], math.ulp(0.0))
            table[x] = row_divergences(
                row[possible[x]], np.maximum(self.matrix[:, possible[x]], least)
            )
        return table

    @cached_property
    def c2(self) -> float:
        """C2 = max_y max_x P(y|x) / min_x P(y|x): the ratio itself, not its logarithm."""
        used = self.matrix[:, self.matrix.any(axis=0)]
        with np.errstate(divide="ignore", over="ignore"):
            return float((used.max(axis=0) / used.min(axis=0)).max())

    @cached_property
    def confirming_inputs(self) -> tuple[int, int]:
        """The inputs (x, x′) that say "yes" and "no" best: D(P_x ‖ P_x′) = C1."""
        table = self._divergences - np.eye(self.inputs)
        # Ties go to the lowest pair, whatever the last bits of this CPU's logarithm.
        best = int(np.argmax(table >= table.max() * (1 - 1e-12)))
        return divmod(best, self.inputs)

    @cached_property
    def is_symmetric_binary(self) -> bool:
        """Whether there are two inputs and an involution f with P(y|0) = P(f(y)|1)."""
        if self.inputs != 2:
            return False
        # Close entries share a rank, so their last bits cannot upset the order of the columns.
        values = np.unique(self.matrix)
        lowest = values[np.diff(values, prepend=-1.0) > SYMMETRY_TOLERANCE * values]
        first, second = np.searchsorted(lowest, self.matrix, side="right").tolist()
        return sorted(zip(first, second, strict=True)) == sorted(zip(second, first, strict=True))

    @property
    def is_bsc(self) -> bool:
        """Whether this is a binary symmetric channel."""
        return self.outputs == 2 and self.is_symmetric_binary

    @cached_property
    def is_kary_symmetric(self) -> bool:
        """Whether each input has its own likeliest output, and all others are equally likely."""
        ordered = np.sort(self.matrix, axis=1)
        return (
            self.inputs == self.outputs == len(set(self.matrix.argmax(axis=1)))
            and _close(ordered[:, :-1], ordered[0, 0])
            and _close(ordered[:, -1], ordered[0, -1])
        )

    @property
    def has_uniform_optimum(self) -> bool:
        """Whether π* is uniform."""
        return bool(np.allclose(self.input_distribution, 1 / self.inputs, rtol=0, atol=1e-9))


def has_conclusive_outputs(matrix: Floats) -> bool:
    """Whether some output rules an input out, which makes C1 infinite."""
    return bool((matrix.any(axis=0) != matrix.all(axis=0)).any())


def _labels(given: Iterable[object] | None, count: int, side: str) -> tuple[str, ...] | None:
    if given is None:
        return None
    labels = tuple(map(str, given))
    if len(labels) != count:
        raise InputError(f"the channel has {count} {side}s, but {len(labels)} {side} labels.")
    return labels


def _close(first: Floats, second: Floats) -> bool:
    return bool(np.allclose(first, second, rtol=SYMMETRY_TOLERANCE, atol=0))
