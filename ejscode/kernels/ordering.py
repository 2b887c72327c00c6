"""Keeping runs in order of falling probability."""

from ejscode.kernels.arithmetic import bits_of
from ejscode.kernels.jit import inlined, kernel
from ejscode.support.arrays import Row, Table


@inlined
def rank(run: Row) -> int:
    """An integer that rises with the probability of one message, even far below 2^-1074."""
    return (bits_of(run.weight) >> 4) - (int(run.shift) << 48)


@inlined
def leading_run(runs: Table) -> int:
    leader, highest = 0, rank(runs[0])
    for index in range(1, len(runs)):
        if rank(runs[index]) > highest:
            leader, highest = index, rank(runs[index])
    return leader


@inlined
def ordered_until(runs: Table, start: int) -> int:
    """The end of the sorted stretch that begins at `start`."""
    end, previous = start + 1, rank(runs[start])
    for run in runs[end:]:
        if rank(run) > previous:
            break
        end, previous = end + 1, rank(run)
    return end


@kernel
def sort_by_probability(runs: Table, spare: Table) -> None:
    """A stable natural merge sort: after an update, each segment of γ is still in order."""
    merges = 2
    while merges > 1:
        start = merges = 0
        while start < len(runs):
            middle = ordered_until(runs, start)
            end = middle
            if middle < len(runs):
                end = ordered_until(runs, middle)
                _merge(runs, start, middle, end, spare)
            start = end
            merges += 1


@inlined
def _merge(runs: Table, start: int, middle: int, end: int, spare: Table) -> None:
    while rank(runs[start]) >= rank(runs[middle]):
        start += 1
    waiting = middle - start
    for index in range(waiting):
        spare[index] = runs[start + index]
    left, right = 0, middle
    while left < waiting:
        if right < end and rank(runs[right]) > rank(spare[left]):
            runs[start] = runs[right]
            right += 1
        else:
            runs[start] = spare[left]
            left += 1
        start += 1
