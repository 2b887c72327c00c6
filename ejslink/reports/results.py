"""What a run reports. A result's attributes are the keys of its JSON."""

from dataclasses import dataclass, field
from typing import Any

from ejslink.terminal.output import JsonReport


@dataclass(frozen=True, kw_only=True)
class CodeReport(JsonReport):
    """The keys with which every report on a code begins."""

    channel: str
    scheme: str
    bits: float
    size: int = field(repr=False)
    epsilon: float
    max_length: int
    at_limit: str = "fail"
    cost: list[float] | None = None
    max_cost: float | None = None
    prior_entropy: float | None = None
    seed: int


@dataclass(frozen=True, kw_only=True)
class Result(CodeReport):
    """The outcome of `simulate`, `run` or `send`. A figure that is undefined is None."""

    true_channel: str
    first_message: int
    count: int
    errors: int
    unfinished: int
    unfinished_reasons: dict[str, int]
    error_rate: float | None
    predicted_error: float | None
    mean_length: float | None
    mean_length_stderr: float | None
    # Fields that old pickles lack have defaults.
    predicted_error_high: float | None = None
    mean_cost: float | None = None
    es_n0_db: float | None = None
    mean_rounds: float | None = None
    mean_rounds_stderr: float | None = None
    length_quantiles: dict[str, int | None] | None = None
    lengths: dict[int, int] | None = field(default=None, repr=False)
    rate: float | None
    capacity: float
    failed_messages: list[int]
    warnings: list[str]
    notes: list[str]
    elapsed_s: float
    interrupted: bool
    transitions: list[list[int]] = field(repr=False)
    # These are None, and left out of the JSON, where they do not apply.
    _omitted_if_none = ("records", "text", "file", "pids", "round_trip_us", "link")
    records: list[dict[str, Any]] | None = field(default=None, repr=False)
    text: str | None = None
    file: dict[str, Any] | None = None
    pids: dict[str, int] | None = None
    round_trip_us: dict[str, float | None] | None = None
    link: dict[str, Any] | None = None

    def _repr_html_(self) -> str:
        from ejslink.reports.summary import summarise_in_html

        return summarise_in_html(self.to_dict())


Timing = dict[str, float | None]


@dataclass(frozen=True, kw_only=True)
class LatencyResult(Result):
    """The outcome of `latency`. Each `*_us` holds p50, p90, p99, p99.9, max and count."""

    format: str
    version: int
    transport: str
    encryption: str
    cores: int
    pinned: bool = False
    feedback: str
    lanes: int
    encoding_us: Timing
    relay_us: Timing
    decoding_us: Timing
    transport_us: Timing
    bare_ring_us: Timing
    message_us: Timing
    warm_up_us: Timing
    resent_us: Timing
    ratio_to_bare_ring: float | None
    goodput_bits_per_s: float | None
    messages_per_s: float | None
    startup_s: float
    handshake_s: float | None
    distributions: dict[str, dict[str, list[float]]] = field(repr=False)
    # These are measured only under a load of packets.
    packet_us: Timing | None = None
    load: float | None = None
    fixed_length_us: float | None = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the `result` of the messages that had ended."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result
