"""Gathers messages as they end into a result, records, a trace and progress."""

from collections.abc import Sequence
from typing import Any

from ejscode.coding.mismatch import wrong_model
from ejscode.coding.report_fields import code_fields, record_fields, tally_fields
from ejscode.coding.tally import Batch, Tally
from ejscode.support.seeds import Stream, stream_key
from ejscode.traces.writer import Symbols, TraceSettings, TraceWriter
from ejslink.experiments.advice import delay_notes
from ejslink.experiments.experiment import Experiment
from ejslink.reports.results import Result

SAMPLES = 3


class Collector:
    """Use it as a context manager, which owns the trace file."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.tally = Tally()
        self.records: list[dict[str, Any]] = []  # all of them, or else the first few
        self.warnings: list[str] = []
        self._trace: TraceWriter | None = None

    def __enter__(self) -> "Collector":
        experiment = self.experiment
        if experiment.trace is not None:
            settings = TraceSettings(
                experiment.code,
                stream_key(experiment.seed, Stream.SHARED),
                experiment.file is not None,
                experiment.true_channel.name,
                experiment.seed,
            )
            self._trace = TraceWriter(experiment.trace, settings)
        return self

    def __exit__(self, *_: object) -> None:
        if self._trace is not None:
            self._trace.close()

    def add(self, batch: Batch, symbols: Sequence[Symbols] = ()) -> None:
        self.tally.add(batch)
        if self._trace is not None:
            self._trace.add(batch, symbols)
        if self.experiment.per_message:
            self._keep(batch)
        elif len(self.records) < SAMPLES:
            self._keep(batch.head(SAMPLES - len(self.records)))

    def result(self, interrupted: bool, kind: type[Result] = Result, **more: Any) -> Result:
        experiment = self.experiment
        notes = [*experiment.code.notes, *experiment.true_channel.notes]
        notes += delay_notes(experiment.code, self.tally, more)
        noise = more.get("transitions", ()), experiment.true_channel
        if not experiment.code.family.has_posterior:
            notes += wrong_model(experiment.code, *noise)
        figures = tally_fields(self.tally, experiment.code, *noise)
        figures["warnings"] += self.warnings
        return kind(
            **code_fields(experiment.code),
            **figures,
            true_channel=experiment.true_channel.name,
            seed=experiment.seed,
            first_message=experiment.first,
            lengths=dict(sorted(self.tally.lengths.items())),
            notes=list(dict.fromkeys(notes)),
            interrupted=interrupted,
            records=self.records if experiment.per_message else None,
            **more,
        )

    def _keep(self, batch: Batch) -> None:
        size = self.experiment.code.size
        self.records += record_fields(size, batch.decoded, batch.outcomes, batch.sent)
