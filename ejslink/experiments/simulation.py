"""An experiment in one process."""

import time
from collections.abc import Iterator

from ejscode.coding.simulator import Simulator
from ejscode.coding.tally import Batch
from ejscode.payloads.contents import LOST_END, IncomingText, text_blocks
from ejscode.payloads.sources import Mask
from ejscode.support.errors import VerificationError
from ejscode.support.interrupts import uninterrupted
from ejscode.support.seeds import Stream, stream_key
from ejscode.traces.writer import Symbols
from ejslink.experiments.collector import Collector
from ejslink.reports.results import Interrupted, Result
from ejslink.terminal.output import Progress


def run_simulation(collector: Collector, progress: Progress | None = None) -> Result:
    """Raises `Interrupted` on Ctrl-C."""
    experiment = collector.experiment
    source, incoming, count = None, None, experiment.count or 0
    if experiment.text is not None:
        mask = Mask(experiment.code.size, stream_key(experiment.seed, Stream.SHARED))
        source, incoming = text_blocks(experiment.text, mask), IncomingText(mask)
        count = source.blocks
    simulator = Simulator(experiment.code, experiment.true_channel, experiment.seed, source)

    def convey(first: int, count: int) -> None:
        for batch, symbols in _batches(simulator, first, count, experiment.trace is not None):
            with uninterrupted():
                wanted = len(batch.sent) if incoming is None else incoming.take(batch.decoded)
                collector.add(batch.head(wanted), symbols)
            if progress is not None:
                progress(collector.tally.count, first + count - experiment.first)

    custom = experiment.code.custom
    draws = custom and custom.private_draws()

    def result(interrupted: bool) -> Result:
        if custom is not None and custom.private_draws() != draws:
            either = " or the true channel" * (experiment.true_channel.function is not None)
            collector.warnings.append(
                f"{custom.name}{either} draws from np.random or a generator of its own. The seed "
                "does not fix those draws, and a link's two ends would not share them. Give the "
                "function a parameter named rng, and draw from that."
            )
        return collector.result(
            interrupted,
            elapsed_s=time.perf_counter() - began,
            transitions=simulator.transitions.tolist(),
            text=None if incoming is None else incoming.text,
        )

    with collector:
        began = time.perf_counter()
        try:
            convey(experiment.first, count)
            # If an error hit the end mark, the padding after it ends the text.
            while source is not None and incoming is not None and not incoming.complete:
                if collector.tally.count >= (source.limit or 0):
                    raise VerificationError(LOST_END)
                convey(collector.tally.count, 1)
        except KeyboardInterrupt:
            raise Interrupted(result(interrupted=True)) from None
        return result(interrupted=False)


def _batches(
    simulator: Simulator, first: int, count: int, traced: bool
) -> Iterator[tuple[Batch, list[Symbols]]]:
    if not traced:
        yield from ((batch, []) for batch in simulator.batches(first, count))
        return
    for number in range(first, first + count):
        batch, uses = simulator.transcript(number)
        yield batch, [Symbols(uses[:, 0].tolist(), uses[:, 1].tolist())]
