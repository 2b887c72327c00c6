"""Keeps a pool busy with the points' batches, and saves them as they end."""

import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, wait

from ejscode.support.interrupts import uninterrupted
from ejslink.sweeps.ledger import Entry, Ledger
from ejslink.sweeps.pools import Pending, Pool
from ejslink.sweeps.results_file import ResultsFile
from ejslink.sweeps.worker import Task
from ejslink.terminal.output import Progress

POLL_SECONDS = 0.2
# The bar forgets its speed whenever its total changes, so small revisions are kept back.
FORECAST_SLACK = 0.03


class Runner:
    """Points take turns, so an interrupted sweep has some counts for each of them."""

    def __init__(
        self, ledgers: Sequence[Ledger], results: ResultsFile | None, progress: Progress | None
    ) -> None:
        self._ledgers, self._results, self._progress = ledgers, results, progress
        self._turns = deque(ledger for ledger in ledgers if not ledger.done)
        self._running: dict[Pending, tuple[Ledger, Task]] = {}
        self._shown_at = self._forecast = 0.0

    def run(self, pool: Pool) -> None:
        try:
            while any(not ledger.done for ledger in self._turns):
                self._show_progress()
                self._fill(pool)
                self._collect(pool)
        except BaseException:
            with uninterrupted():
                self._rescue(pool)
            raise

    def _fill(self, pool: Pool) -> None:
        capacity, passes = pool.capacity(), 0
        while len(self._running) < capacity and passes < len(self._turns):
            if (ledger := self._turns.popleft()).done:
                continue
            self._turns.append(ledger)
            if (task := ledger.next_task()) is None:
                passes += 1
            else:
                self._running[pool.submit(task)], passes = (ledger, task), 0

    def _collect(self, pool: Pool) -> None:
        if not self._running:
            time.sleep(POLL_SECONDS)
        for pending in wait(self._running, POLL_SECONDS, FIRST_COMPLETED).done:
            with uninterrupted():
                self._finish(pool, pending)

    def _finish(self, pool: Pool, pending: Pending) -> None:
        ledger, task = self._running.pop(pending)
        self._save(ledger, ledger.finish(task, pool.outcome(pending)))

    def _rescue(self, pool: Pool) -> None:
        """Save every batch that has ended, in order or not."""
        for pending in list(self._running):
            if pending.done() and not pending.cancelled() and pending.exception() is None:
                self._finish(pool, pending)
        for ledger in self._ledgers:
            self._save(ledger, ledger.leftovers())

    def _save(self, ledger: Ledger, entries: list[Entry]) -> None:
        if self._results is not None:
            self._results.append(ledger.point.problem, entries)

    def _show_progress(self) -> None:
        # Each look visits every point, so a large grid looks less often.
        pause = POLL_SECONDS * (1 + len(self._ledgers) / 200)
        if self._progress is not None and time.monotonic() - self._shown_at >= pause:
            done, total = map(sum, zip(*(ledger.uses() for ledger in self._ledgers), strict=True))
            if done > self._forecast or abs(total - self._forecast) > FORECAST_SLACK * total:
                self._forecast = total
            self._progress(done, self._forecast)
            self._shown_at = time.monotonic()
