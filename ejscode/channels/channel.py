"""A discrete memoryless channel and its constants."""

import copy
import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ejscode.channels.capacity import Capacity, row_divergences, solve_capacity
from ejscode.channels.families import parameters_of
from ejscode.channels.modulations import energies
from ejscode.reading.matrix import transition_matrix
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError

# Entries this close, relatively, count as equal when looking for symmetry.
SYMMETRY_TOLERANCE = 1e-9
# When C1 is infinite, an output that settles the question is valued at this many bits.
CONCLUSIVE_BITS = 32


class Channel:
    """A channel given by its transition matrix: `matrix[x][y]` is P(Y = y | X = x).

    `input_labels` and `output_labels` are the names that a file gave the symbols, or None.
    Under a limit on cost, `capacity` and `input_distribution` are the best that keep `max_cost`.

    >>> channel = Channel([[0.89, 0.11], [0.11, 0.89]])
    >>> round(channel.capacity, 6), round(channel.c1, 6), round(channel.c2, 6)
    (0.500084, 2.352715, 8.090909)
    """

    # Channels that were pickled before they had labels and costs fall back on these.
    input_labels: tuple[str, ...] | None = None
    output_labels: tuple[str, ...] | None = None
    given_costs: tuple[float, ...] | None = None
    max_cost: float | None = None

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

    def with_cost(self, cost: Sequence[float] | None, max_cost: float | None) -> "Channel":
        """A copy whose inputs have these costs, and whose mean cost is limited to `max_cost`.

        >>> round(Channel([[1, 0], [0, 1]]).with_cost([0, 1], 0.11).capacity, 6)
        0.499916
        """
        priced = copy.copy(self)
        vars(priced).pop("_solution", None)
        priced.given_costs, priced.max_cost = None if cost is None else tuple(cost), max_cost
        if cost is not None and len(cost) != self.inputs:
            raise InputError(
                f"--cost needs one number for each of the {self.inputs} inputs, not {len(cost)}."
            )
        if max_cost is None:
            return priced
        if (costs := priced.costs) is None:
            raise InputError(
                f"--max-cost needs --cost, with one number for each of the {self.inputs} inputs. "
                "Only pam, psk and qam have costs of their own."
            )
        if max_cost < costs.min():
            raise InputError(
                f"--max-cost {max_cost:g} cannot be kept: the cheapest input costs "
                f"{float(costs.min())!r}."
            )
        return priced

    @cached_property
    def snr_db(self) -> float | None:
        """The Es/N0 in the name of `pam`, `psk` or `qam`. It holds for equally likely inputs."""
        found = parameters_of(self.name) if self._family in ("pam", "psk", "qam") else None
        return found[1][1] if found and found[0][1] == self.inputs else None

    @property
    def _family(self) -> str:
        return self.name.partition(":")[0].strip().lower()

    @property
    def energies(self) -> Floats | None:
        """For `pam`, `psk` and `qam`, the energy of each input, scaled to a mean of 1."""
        return None if self.snr_db is None else energies(self._family, self.inputs)

    @property
    def costs(self) -> Floats | None:
        """What each input costs: as given, or else its energy, or else None."""
        return self.energies if self.given_costs is None else np.array(self.given_costs, float)

    @property
    def overspend(self) -> Floats:
        """Each input's cost minus `max_cost`, scaled to at most 1 in size. 0 without a limit."""
        if self.max_cost is None or (costs := self.costs) is None or costs.max() <= self.max_cost:
            return np.zeros(self.inputs)
        return np.asarray((costs - self.max_cost) / costs.max())

    @property
    def is_limited(self) -> bool:
        """Whether some input costs more than `max_cost`, so that a scheme could break the limit."""
        return bool(self.overspend.any())

    @cached_property
    def _solution(self) -> Capacity:
        return solve_capacity(self.matrix, self.overspend)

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
            others = np.maximum(self.matrix[:, possible[x]], least)
            table[x] = row_divergences(row[possible[x]], others)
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
        return self._farthest_pair(np.full((self.inputs, self.inputs), True))

    @property
    def affordable_confirming_inputs(self) -> tuple[int, int]:
        """The best pair under `max_cost`.

        A true leader sends "yes" many times, so that input is below the limit if any is. "No" is
        seldom sent, so it may also be any dear input that π* uses.
        """
        overspend = self.overspend
        yes = overspend < 0 if overspend.min() < 0 else overspend == 0
        return self._farthest_pair(np.outer(yes, (overspend <= 0) | (self.input_distribution > 0)))

    def _farthest_pair(self, allowed: NDArray[np.bool_]) -> tuple[int, int]:
        table = np.where(allowed, self._divergences - np.eye(self.inputs), -1.0)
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
