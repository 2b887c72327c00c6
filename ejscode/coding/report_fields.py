"""A code and its counts, under the keys and in the words that reports use."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ejscode.channels.channel import Channel
from ejscode.channels.families import parameters_of
from ejscode.channels.true_channel import TrueChannel
from ejscode.coding.code import Code
from ejscode.coding.mismatch import USE_ADAPTIVE, remedy, wrong_model
from ejscode.coding.tally import Tally
from ejscode.kernels.state import Status
from ejscode.support.arrays import Floats, Limbs, Table
from ejscode.support.limits import MAX_LENGTH, describe_number
from ejscode.support.messages import to_hex, to_integers

QUANTILES = {"p50": 50, "p90": 90, "p99": 99, "max": 100}
# A rate is reported only while the share of errors is at most ε, with ε clipped to this range.
FEW_ERRORS, MANY_ERRORS = 0.01, 0.1
# `predicted_error` gets a warning if its interval reaches this many times as high.
FAR_ABOVE = 10
# A mean cost within this share of a limit, or of a label's energy, counts as meeting it.
COST_TOLERANCE = 0.02
KEEP_THE_LABEL = "add --max-cost 1, with --scheme lookahead, pm or blocks"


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


def tally_fields(
    tally: Tally, code: Code, transitions: ArrayLike = (), true: TrueChannel | None = None
) -> dict[str, Any]:
    """The figures that follow from the counts, under their JSON keys.

    `transitions[x][y]` counts the channel's uses. Without it, nothing is said of the costs or of
    whether the noise fits the model.
    """
    high = tally.predicted_error_high(code.epsilon, code.max_length, code.has_deadline)
    sent = np.atleast_2d(np.asarray(transitions, np.float64)).sum(axis=1)
    # An impossible output has a warning of its own.
    may_warn = code.family.has_posterior and not tally.impossible
    unfit = wrong_model(code, transitions, true) if may_warn else []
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
        "predicted_error_high": high,
        "mean_length": mean,
        "mean_length_stderr": tally.mean_length_stderr,
        "mean_rounds": tally.mean_rounds,
        "mean_rounds_stderr": tally.mean_rounds_stderr,
        "length_quantiles": dict(zip(QUANTILES, quantiles, strict=True)),
        "rate": code.information / mean if mean else None,
        "capacity": code.derived.capacity,
        **spending(code.channel, sent),
        "failed_messages": list(tally.failures),
        "warnings": [*_warnings(tally, code, high), *unfit, *_cost_warnings(code.channel, sent)],
    }


def spending(channel: Channel, sent: Floats) -> dict[str, Any]:
    """The mean cost and the real Es/N0, if the inputs are sent in the proportions `sent`."""
    mean_cost = es_n0_db = None
    if (costs := channel.costs) is not None and (uses := math.fsum(sent)):
        mean_cost = math.fsum(sent * costs) / uses
        energy = 0.0 if channel.energies is None else math.fsum(sent * channel.energies) / uses
        if channel.snr_db is not None and energy:
            es_n0_db = channel.snr_db + 10 * math.log10(energy)
    return {"mean_cost": mean_cost, "es_n0_db": es_n0_db}


def _cost_warnings(channel: Channel, sent: Floats) -> list[str]:
    mean = spending(channel, sent)["mean_cost"]
    if mean is None or channel.max_cost is None:
        return []
    # A message's inputs are alike until about a bit of it is through, which widens the spread.
    squares = math.fsum(sent * (channel.costs - mean) ** 2) * max(2 / channel.capacity, 1)
    by_chance = 4 * math.sqrt(squares) / math.fsum(sent)
    if mean <= channel.max_cost * (1 + COST_TOLERANCE) + by_chance:
        return []
    return [
        f"The mean cost is {mean:.4g}, above --max-cost {channel.max_cost:g}, so this rate does "
        "not count under the limit. pm and lookahead keep it at any size, if the model is true."
    ]


def differs_from_label(fields: Mapping[str, Any]) -> bool:
    """Whether a report's real Es/N0 is not the one in its channel's name.

    >>> [differs_from_label({"channel": "pam:8,0", "es_n0_db": db}) for db in (3.0, 0.01, None)]
    [True, False, False]
    """
    if fields.get("es_n0_db") is None or not (named := parameters_of(fields["channel"])):
        return False
    return bool(abs(fields["es_n0_db"] - named[1][1]) > 10 * math.log10(1 + COST_TOLERANCE))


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


def _warnings(tally: Tally, code: Code, high: float | None) -> list[str]:
    warnings = []
    has_posterior = code.family.has_posterior
    # Without a posterior the prediction is an upper bound, which too few errors do not contradict.
    wrong = tally.errors - tally.unfinished
    if tally.contradicts_prediction and (has_posterior or wrong > tally.residual):
        warnings.append(
            f"The counted errors contradict predicted_error: {wrong:,} wrong decisions, "
            f"where the model expects {tally.residual:.3g}. "
            "The true channel is probably not the model." + f" {USE_ADAPTIVE}" * has_posterior
        )
    if tally.impossible:
        warnings.append(
            f"{tally.impossible:,} unfinished at an output that the model calls impossible. "
            "Replace that zero in --channel with a small probability, or use --smooth on counts. "
            + USE_ADAPTIVE
        )
    if too_long := tally.unfinished - tally.impossible:
        advice = "" if has_posterior else f" {remedy(code)}"
        warnings.append(f"{too_long:,} unfinished at --max-length {code.max_length}.{advice}")
    is_always_cut = code.family.sends_blocks and tally.lengths.keys() == {code.max_length}
    if is_always_cut and (planned := _first_round(code)) > code.max_length:
        warnings.append(
            f"--max-length {code.max_length} is shorter than the first round that {code.scheme} "
            f"plans, {planned:,} uses, so it leaves part of each message out. Raise it, or take a "
            "scheme with shorter rounds, such as blocks:1 or lookahead."
        )
    predicted = tally.predicted_error or 0.0
    if code.has_deadline and high is not None and high > FAR_ABOVE * predicted:
        warnings.append(
            f"predicted_error is {predicted:.2g}, but the error rate may be as high as {high:.2g}: "
            f"messages that reach --max-length {code.max_length} can dominate it, and be too rare "
            f"to show among {tally.count:,}. Raise --count, or quote predicted_error_high."
        )
    return warnings


def _first_round(code: Code) -> int:
    """Its length, if there were no limit."""
    from ejscode.coding.stepper import Stepper  # It imports numba.

    return Stepper(replace(code, max_length=MAX_LENGTH)).plan()
