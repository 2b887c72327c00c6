"""The link in one process, at full speed."""

import time
from collections.abc import Iterator

import numpy as np

from ejscode.channels.true_channel import TrueChannel
from ejscode.coding.code import Code
from ejscode.coding.engine import Engine
from ejscode.coding.tally import Batch, Tally
from ejscode.kernels.simulation import Job, convey
from ejscode.kernels.state import OUTCOME, Status
from ejscode.payloads.sources import RandomMessages, Source
from ejscode.support.arrays import Integers
from ejscode.support.seeds import Stream, stream_key

# A compiled loop does not see Ctrl-C, so each call is sized to last about this long.
CALL_SECONDS = 0.05
JOB_LIMBS = 2**16


class Simulator:
    """Conveys messages under one code, true channel and seed.

    >>> from ejscode.coding.code import make_code
    >>> from ejscode.channels.true_channel import as_true_channel
    >>> Simulator(make_code("bsc:0", "sed", bits=5), as_true_channel("bsc:0"), 1).tally(0, 3).uses
    15
    """

    def __init__(
        self, code: Code, true_channel: TrueChannel, seed: int, source: Source | None = None
    ) -> None:
        true_channel.check_alphabets(code.channel.inputs, code.channel.outputs)
        self._code = code
        self._source = source or RandomMessages(code.size, stream_key(seed, Stream.MESSAGES))
        self._engine = Engine(code, stream_key(seed, Stream.SHARED))
        self._noise = true_channel.noise(stream_key(seed, Stream.NOISE))
        self._steps = 16
        convey.load(self._engine.state, self._noise, self._job(0, 1))

    @property
    def transitions(self) -> Integers:
        """How often each input has given each output."""
        return self._noise.counts

    def batches(self, first: int, count: int) -> Iterator[Batch]:
        """Convey messages `first` onward, yielding them as they end."""
        rows = max(JOB_LIMBS // self._code.limbs, 1)
        for start in range(first, first + count, rows):
            job, done = self._job(start, min(rows, first + count - start)), 0
            while done < len(job.sent):
                self._advance(job)
                if (ended := int(job.progress[0])) > done:
                    part = slice(done, ended)
                    yield Batch(start + done, job.sent[part], job.decoded[part], job.outcomes[part])
                    done = ended

    def tally(self, first: int, count: int) -> Tally:
        total = Tally()
        for batch in self.batches(first, count):
            total.add(batch)
        return total

    def transcript(self, number: int) -> tuple[Batch, Integers]:
        """Convey one message, and return it with a row (x, y) for each step."""
        job, parts = self._job(number, 1), []
        while job.progress[0] == 0:
            job = job._replace(symbols=np.empty((min(self._steps, 4096), 2), np.int64))
            self._advance(job)
            parts.append(job.symbols[job.progress[1] :][::-1])
        return Batch(number, job.sent, job.decoded, job.outcomes), np.concatenate(parts)

    def _job(self, first: int, count: int) -> Job:
        # A message that an interrupted caller left open must not leak into this job.
        self._engine.state.lanes.heads["status"] = Status.DECODED
        sent = self._source.messages(first, count)
        progress, symbols = np.zeros(2, np.int64), np.zeros((0, 2), np.int64)
        return Job(first, sent, np.zeros_like(sent), np.zeros(count, OUTCOME), progress, symbols)

    def _advance(self, job: Job) -> None:
        job.progress[1] = len(job.symbols) or self._steps
        began = time.perf_counter()
        self._engine.call(convey, self._noise, job)
        if job.progress[1] == 0:
            quick = time.perf_counter() - began < CALL_SECONDS
            self._steps = min(2 * self._steps, 2**20) if quick else max(self._steps // 2, 1)
