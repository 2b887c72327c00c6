"""Gathers messages as they end into a result, records and a trace."""

from collections.abc import Mapping, Sequence
from typing import Any

from ejscode.coding.code import Code
from ejscode.coding.mismatch import wrong_model
from ejscode.coding.report_fields import code_fields, record_fields, tally_fields
from ejscode.coding.tally import Batch, Tally
from ejscode.support.seeds import Stream, stream_key
from ejscode.traces.writer import Symbols, TraceSettings, TraceWriter
from ejslink.experiments.experiment import Experiment
from ejslink.reports.results import Result

SAMPLES = 3
# Below this many seconds of delay, a round trip is mostly the sockets' own time.
LEAST_DELAY = 0.0005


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
        notes += _delay_notes(experiment.code, self.tally, more)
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


def _delay_notes(code: Code, tally: Tally, report: Mapping[str, Any]) -> list[str]:
    """The `blocks:R` to use, if a per-symbol session mostly waited for its emulated delay."""
    link = report.get("link", {})
    emulated = link.get("emulated", {})
    delay = emulated.get("delay_s", 0.0) + emulated.get("feedback_delay_s", 0.0)
    if (
        delay < LEAST_DELAY
        or not tally.count
        or tally.rounds != tally.lengths
        or code.family.sends_blocks
    ):
        return []
    lanes = min(link["lanes"], tally.count)
    trip_us = report["round_trip_us"]["p50"] or 1e6 * report["elapsed_s"] * lanes / tally.uses
    if 1e6 * delay <= trip_us / 2 or code.prior is not None:
        return []
    start = "Most of the time went on the delay, once for each symbol."
    if (rate := emulated.get("symbol_rate_hz")) is None:
        return [
            f"{start} --scheme blocks:8 needs far fewer round trips. With --symbol-rate, this "
            "note works out the best number after the colon."
        ]
    worth = float(f"{min(delay * rate / lanes, 1e6):.2g}")
    return [
        f"{start} A round trip is worth {worth:,.10g} uses{' of each lane' * (lanes > 1)} here, "
        f"so --scheme blocks:{worth:.10g} would be quicker."
    ]
