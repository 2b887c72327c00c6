"""A code and its counts, under the keys and in the words that reports use."""

import math
from collections.abc import Mapping
from typing import Any

from ejscode.coding.code import Code
from ejscode.coding.tally import Tally
from ejscode.kernels.state import Status
from ejscode.support.arrays import Limbs, Table
from ejscode.support.limits import describe_number
from ejscode.support.messages import to_hex, to_integers

QUANTILES = {"p50": 50, "p90": 90, "p99": 99, "max": 100}
# A rate is claimed while the share of errors is at most ε, taken as no less and no more than these.
FEW_ERRORS, MANY_ERRORS = 0.01, 0.1


def describe_code(scheme: str, channel: str, size: int, epsilon: float) -> str:
    """One line that names a code.

    >>> describe_code("sed", "bsc:0.11", 2**16, 1e-3)
    'sed on bsc:0.11, 16 bits a message, ε = 0.001'
    """
    amount = f"M = {describe_number(size)}"
    if size.bit_count() == 1:
        amount = f"{counted(size.bit_length() - 1, 'bit')} a message"
    return f"{scheme} on {channel}, {amount}, ε = {epsilon:g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def bits_in(size: int) -> float:
    """log₂ M, as an integer where it is one."""
    return size.bit_length() - 1 if size.bit_count() == 1 else math.log2(size)


def code_fields(code: Code) -> dict[str, Any]:
    return {
        "channel": code.channel.name,
        "scheme": code.scheme,
        "bits": bits_in(code.size),
        "size": code.size,
        **code.numbers(),
        "prior_entropy": None if code.prior is None else code.information,
    }


def tally_fields(tally: Tally, code: Code) -> dict[str, Any]:
    """The figures that follow from the counts, under their JSON keys."""
    mean = tally.mean_length
    quantiles = tally.length_percentiles([*QUANTILES.values()]) if mean else [None] * len(QUANTILES)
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
        "mean_rounds": tally.mean_rounds,
        "mean_rounds_stderr": tally.mean_rounds_stderr,
        "length_quantiles": dict(zip(QUANTILES, quantiles, strict=True)),
        "rate": code.information / mean if mean else None,
        "capacity": code.derived.capacity,
        "failed_messages": list(tally.failures),
        "warnings": _warnings(tally, code),
    }


def why_no_rate(fields: Mapping[str, Any]) -> str | None:
    """Why bits over mean length is not a rate at which this report's messages got through.

    >>> why_no_rate({"count": 5, "unfinished": 5, "errors": 5, "epsilon": 1e-3})
    'every message was unfinished'
    """
    count, unfinished = fields["count"], fields["unfinished"]
    allowed = min(max(fields["epsilon"], FEW_ERRORS), MANY_ERRORS)
    wrong = fields.get("errors", unfinished) - unfinished
    by_chance = allowed * count + 3 * math.sqrt(allowed * count)
    for failed, most, how in (
        (unfinished, FEW_ERRORS * count, "unfinished"),
        (wrong, by_chance, "wrong"),
    ):
        if failed and failed == count:
            return f"every message was {how}"
        if failed > most:
            return f"{failed:,} of {count:,} messages were {how}"
    if (expected := fields.get("predicted_error") or 0.0) > allowed + unfinished / max(count, 1):
        return f"{expected:.0%} of the decisions are expected to be wrong"
    return None


def record_fields(
    size: int, decoded: Limbs, outcomes: Table, sent: Limbs | None = None
) -> list[dict[str, Any]]:
    """The `records` of a report. A receiver does not know what was `sent`."""
    known = {"decoded": decoded} if sent is None else {"sent": sent, "decoded": decoded}
    digits = {key: [to_hex(m, size) for m in to_integers(rows)] for key, rows in known.items()}
    return [
        {
            **{key: column[row] for key, column in digits.items()},
            "length": length,
            **({"rounds": high << 8 | low} if high or low else {}),
            **({} if status == Status.DECODED else {"unfinished": Status(status).name.lower()}),
        }
        for row, (_, length, status, low, high) in enumerate(outcomes.tolist())
    ]


def _warnings(tally: Tally, code: Code) -> list[str]:
    warnings = []
    if tally.contradicts_prediction:
        warnings.append(
            f"The counted errors contradict predicted_error: {tally.errors - tally.unfinished:,} "
            f"wrong decisions, where the model expects {tally.residual:.3g}. "
            "The true channel is probably not the model."
        )
    if tally.impossible:
        warnings.append(
            f"{tally.impossible:,} unfinished at an output that the model calls impossible. "
            "Replace that zero in --channel with a small probability, or use --smooth on counts."
        )
    if too_long := tally.unfinished - tally.impossible:
        warnings.append(f"{too_long:,} unfinished at --max-length {code.max_length}.")
    return warnings
