"""The link in one process, at full speed."""

import time
from collections.abc import Iterator

import numpy as np

from ejscode.channels.true_channel import TrueChannel
from ejscode.coding.code import Code
from ejscode.coding.engine import Engine
from ejscode.coding.tally import Batch, Tally
from ejscode.kernels.jit import side_by_side
from ejscode.kernels.simulation import PROGRESS, Job, convey
from ejscode.kernels.state import MAX_BLOCK, OUTCOME, Need, Status
from ejscode.payloads.sources import Source, random_messages
from ejscode.support.arrays import Integers, Symbols
from ejscode.support.seeds import Stream, stream_key

# A compiled loop does not see Ctrl-C, so each call is sized to last about this long.
CALL_SECONDS = 0.05
JOB_LIMBS, LOGGED_USES = 2**16, 4096


class Simulator:
    """Conveys messages under one code, true channel and seed.

    >>> from ejscode.coding.code import make_code
    >>> from ejscode.channels.true_channel import as_true_channel
    >>> Simulator(make_code("bsc:0", "sed", bits=5), as_true_channel("bsc:0"), 1).tally(0, 3).uses
    15
    """

    @side_by_side()
    def __init__(
        self, code: Code, true_channel: TrueChannel, seed: int, source: Source | None = None
    ) -> None:
        true_channel = true_channel.fitted(code.channel.inputs, code.channel.outputs)
        self._code, self._true_channel = code, true_channel
        key = stream_key(seed, Stream.MESSAGES)
        self._source = source or random_messages(code.size, code.prior, key)
        self._engine = Engine(code, stream_key(seed, Stream.SHARED))
        self._noise = true_channel.noise(stream_key(seed, Stream.NOISE))
        self._played = 0  # the messages that a recording has been played for
        self._uses, self._log = 16, np.zeros((LOGGED_USES + MAX_BLOCK, 2), np.uint16)
        convey.load(self._engine.state, self._noise, self._job(0, 1))

    @property
    def transitions(self) -> Integers:
        """How often each input has given each output."""
        return self._noise.counts

    def batches(self, first: int, count: int) -> Iterator[Batch]:
        """Convey messages `first` onward, yielding them as they end."""
        self._wind_to(first)
        rows = max(JOB_LIMBS // self._code.limbs, 1)
        for start in range(first, first + count, rows):
            job, done = self._job(start, min(rows, first + count - start)), 0
            while done < len(job.sent):
                self._advance(job)
                if (ended := int(job.progress[0]["done"])) > done:
                    part = slice(done, ended)
                    yield Batch(start + done, job.sent[part], job.decoded[part], job.outcomes[part])
                    done = ended

    def tally(self, first: int, count: int) -> Tally:
        total = Tally()
        for batch in self.batches(first, count):
            total.add(batch)
        return total

    def transcript(self, number: int) -> tuple[Batch, Symbols]:
        """Convey one message, and return it with a row (x, y) for each use."""
        self._wind_to(number)
        job, parts = self._job(number, 1)._replace(log=self._log), []
        while job.progress[0]["done"] == 0:
            self._advance(job)
            parts.append(job.log[: job.progress[0]["logged"]].copy())
        return Batch(number, job.sent, job.decoded, job.outcomes), np.concatenate(parts)

    def _wind_to(self, number: int) -> None:
        """Put a recording where the messages before `number` leave it, by conveying them."""
        if self._true_channel.plays_on and number != self._played:
            if number < self._played:
                self._noise.place[0] = self._played = 0
            counts = self._noise.counts.copy()
            self.tally(self._played, number - self._played)
            self._noise.counts[:] = counts

    def _job(self, first: int, count: int) -> Job:
        # A message that an interrupted caller left open must not leak into this job.
        self._engine.state.lanes.heads["status"] = Status.DECODED
        sent, progress = self._source.messages(first, count), np.zeros(1, PROGRESS)
        outcomes = np.zeros(count, OUTCOME)
        return Job(first, sent, np.zeros_like(sent), outcomes, progress, self._log[:0])

    def _advance(self, job: Job) -> None:
        uses = min(self._uses, LOGGED_USES) if len(job.log) else self._uses
        job.progress[0]["left"], job.progress[0]["logged"] = uses, 0
        began = time.perf_counter()
        while self._engine.call(convey, self._noise, job) == Need.OUTPUTS:
            number, step, block = self._engine.state.lanes.heads[["number", "step", "block"]].item()
            symbols = self._engine.state.lanes.symbols[:block]
            symbols[:] = self._true_channel.apply(self._noise, number, step, symbols)
            job.progress[0]["answered"] = 1
        self._played = job.first + int(job.progress[0]["done"])
        if job.progress[0]["left"] <= 0:
            quick = time.perf_counter() - began < CALL_SECONDS
            self._uses = min(2 * self._uses, 2**20) if quick else max(self._uses // 2, 1)
