"""What a run reports. A result's attributes are the keys of its JSON."""

from dataclasses import dataclass, field, fields
from typing import Any

from ejscode.code import Code
from ejscode.tally import Tally
from protocol.commandline.terminal import strict


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of `simulate`, `run` or `send`. A figure that is undefined is None."""

    channel: str
    true_channel: str
    scheme: str
    bits: float
    size: int = field(repr=False)
    epsilon: float
    max_length: int
    seed: int
    count: int
    errors: int
    unfinished: int
    unfinished_reasons: dict[str, int]
    error_rate: float | None
    predicted_error: float | None
    mean_length: float | None
    mean_length_stderr: float | None
    rate: float | None
    capacity: float
    failed_messages: list[int]
    warnings: list[str]
    notes: list[str]
    elapsed_s: float
    interrupted: bool
    transitions: list[list[int]] = field(repr=False)
    # The rest are None, and left out of the JSON, where they do not apply.
    records: list[dict[str, Any]] | None = field(default=None, repr=False)
    text: str | None = None
    file: dict[str, Any] | None = None
    pids: dict[str, int] | None = None
    round_trip_us: dict[str, float | None] | None = None
    link: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            item.name: strict(getattr(self, item.name))
            for item in fields(self)
            if item.default is not None or getattr(self, item.name) is not None
        }


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the `result` of the messages that had ended."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def code_fields(code: Code) -> dict[str, Any]:
    return {
        "channel": code.channel.name,
        "scheme": code.scheme,
        "bits": int(code.bits) if code.size.bit_count() == 1 else code.bits,
        "size": code.size,
        "epsilon": code.epsilon,
        "max_length": code.max_length,
    }


def tally_fields(tally: Tally, code: Code) -> dict[str, Any]:
    """The figures that follow from the counts, under their JSON keys."""
    mean = tally.mean_length
    return {
        "count": tally.count,
        "errors": tally.errors,
        "unfinished": tally.unfinished,
        "unfinished_reasons": {
            "max_length": tally.unfinished - tally.impossible,
            "impossible_output": tally.impossible,
        },
        "error_rate": tally.errors / tally.count if tally.count else None,
        "predicted_error": tally.predicted_error,
        "mean_length": mean,
        "mean_length_stderr": tally.mean_length_stderr,
        "rate": code.bits / mean if mean else None,
        "capacity": code.derived.capacity,
        "failed_messages": list(tally.failures),
        "warnings": _warnings(tally, code),
    }


def _warnings(tally: Tally, code: Code) -> list[str]:
    warnings = []
    if tally.contradicts_prediction:
        warnings.append(
            f"The counted errors contradict predicted_error: {tally.errors - tally.unfinished} "
            f"wrong decisions, where the model expects {tally.residual:.3g}. "
            "The true channel is not the model."
        )
    if tally.impossible:
        warnings.append(
            f"{tally.impossible} unfinished at an output that the model calls impossible. "
            "Give --channel no zero where the true channel has none."
        )
    if too_long := tally.unfinished - tally.impossible:
        warnings.append(f"{too_long} unfinished at --max-length {code.max_length}.")
    return warnings
