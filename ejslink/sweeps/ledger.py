"""One point's batches, added up in order whatever order they end in."""

import math
from collections import deque
from collections.abc import Iterable

from ejslink.sweeps.batches import Counts, Stop, batch_end, rough_length
from ejslink.sweeps.grid import Point
from ejslink.sweeps.records import Entry, Record, without_overlaps
from ejslink.sweeps.worker import Task

# How far a point may run ahead of a batch that is late. It bounds memory, and what a crash loses.
MAX_WAITING = 256


class Ledger:
    """Hands out batches, and applies the stopping rules to them in order.

    So the totals depend neither on the workers nor on what the results file already held.
    """

    def __init__(self, point: Point, stored: Iterable[Record] = ()) -> None:
        self.point = point
        self.total = Counts()
        self.stopped_by: Stop | None = None
        self.failure: str | None = None
        self._ordinary = point.ordinary_batch
        self._ahead = deque(without_overlaps(stored))  # stored, and not yet reached
        self._waiting: dict[int, Counts | Record | str] = {}
        self._issued = 0
        self._covered: int | None = None  # the start of a batch that the file has in a longer one
        self._take_stored()
        self._add_up()

    @property
    def done(self) -> bool:
        return self.stopped_by is not None or self.failure is not None

    def next_task(self) -> Task | None:
        """The next batch to run, or None if there is none for now."""
        rules, problem, first = self.point.rules, self.point.problem, self._issued
        ahead = sum(isinstance(batch, Counts) for batch in self._waiting.values())
        if self.done or first >= rules.count or ahead >= MAX_WAITING:
            return None
        end = min(batch_end(self._ordinary, first), rules.count)
        if self._ahead and self._ahead[0].first == first:
            self._covered = first
        elif self._ahead:
            end = min(end, self._ahead[0].first)
        self._issued = end
        self._take_stored()
        seconds = rules.max_time - self.total.elapsed_s
        return Task(problem, self.point.true_channel, first, end - first, seconds)

    def finish(self, task: Task, outcome: Counts | str) -> list[Entry]:
        """Take a batch's counts, or why its scheme failed. Returns what is now due to be saved."""
        if self.done:
            return []
        self._waiting[task.first] = outcome
        return self._add_up()

    def leftovers(self) -> list[Entry]:
        """The batches that ended before an earlier one, for saving when a sweep is cut short."""
        fresh = (batch for batch in self._waiting.values() if isinstance(batch, Counts))
        return [Entry(batch, None) for batch in fresh if batch.first != self._covered]

    def uses(self) -> tuple[float, float]:
        """The channel uses so far, and those likely in the end."""
        tally = self.total.tally
        length = tally.mean_length or rough_length(self.point.problem.code)
        count = tally.count if self.done else self.point.rules.forecast(self.total)
        return tally.count * length, math.ceil(count * length)

    def _take_stored(self) -> None:
        count = self.point.rules.count
        while self._ahead and self._ahead[0].first == self._issued and self._ahead[0].end <= count:
            record = self._waiting[self._issued] = self._ahead.popleft()
            self._issued = record.end

    def _add_up(self) -> list[Entry]:
        entries = []
        while not self.done and (batch := self._waiting.pop(self.total.end, None)) is not None:
            if isinstance(batch, str):
                self.failure = batch
                break
            self.total += batch.counts() if isinstance(batch, Record) else batch
            at_batch_end = batch_end(self._ordinary, self.total.end - 1) == self.total.end
            self.stopped_by = self.point.rules.verdict(self.total, at_batch_end)
            if isinstance(batch, Counts) and batch.first != self._covered:
                entries.append(Entry(batch, self.stopped_by))
        if self.done:
            self._waiting.clear()
        return entries
