"""A sweep's results as plain values, for JSON, for pandas and for pictures."""

import json
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ejscode.channels.channel import Channel
from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.coding.report_fields import bits_in, code_fields, tally_fields, why_no_rate
from ejslink.sweeps.batches import Counts
from ejslink.sweeps.ledger import Ledger
from ejslink.sweeps.measured import Measured, named_channel
from ejslink.sweeps.problem import Problem
from ejslink.sweeps.series import EPSILON, MAX_LENGTH, fit_slope, series_along, varies
from ejslink.sweeps.statistics import CONFIDENCE, clopper_pearson, length_interval
from ejslink.sweeps.sweep import Sweep

# pandas cannot hold an integer that is too large for a double.
MAX_NUMERIC_SIZE = 2**1023
Fields = dict[str, Any]


def sweep_fields(sweep: Sweep, interrupted: bool) -> Fields:
    """The object that `--json` prints."""
    return {
        "points": [point_fields(ledger) for ledger in sweep.sampled],
        "skipped": sweep.skipped,
        "slopes": _slopes(sweep),
        "seed": sweep.seed,
        "confidence": CONFIDENCE,
        "interrupted": interrupted,
    }


def point_fields(ledger: Ledger) -> Fields:
    """The keys of `simulate`, and a sweep's own."""
    point, problem, total = ledger.point, ledger.point.problem, ledger.total
    fields = _counted_fields(problem, total, point.true_channel)
    notes = [*problem.code.notes, *point.notes, *point.true_channel.notes]
    return {
        **fields,
        **_statistics(problem, total),
        **{f"length_{name}": length for name, length in fields["length_quantiles"].items()},
        "why_no_rate": why_no_rate(fields),
        "stopped_by": None if ledger.stopped_by is None else ledger.stopped_by.value,
        "interrupted": ledger.stopped_by is None,
        "notes": list(dict.fromkeys(notes)),
        "elapsed_s": total.elapsed_s,
        "transitions": total.transitions.tolist(),
        "key": problem.key,
    }


def flat_row(ledger: Ledger) -> Fields:
    """A point with one plain value under each key."""
    row = point_fields(ledger)
    del row["transitions"], row["length_quantiles"]
    row["first_failed_message"] = next(iter(row.pop("failed_messages")), None)
    row |= {f"unfinished_{why}": count for why, count in row.pop("unfinished_reasons").items()}
    row |= {name: " ".join(row[name]) for name in ("warnings", "notes")}
    row["lengths"] = _compact(row.pop("lengths"))
    row["cost"] = row["cost"] and " ".join(map(repr, row["cost"]))
    if row["size"] > MAX_NUMERIC_SIZE:
        row["size"] = str(row["size"])
    return row


def measured(problem: Problem, total: Counts) -> Measured:
    """The point as its row gives it, but with its true channel and prior known by their content."""
    is_model = problem.true_fingerprint == as_true_channel(problem.code.channel).fingerprint
    return replace(
        Measured.of(_counted_fields(problem, total)),
        true_channel="" if is_model else problem.true_channel,
        true_identity="" if is_model else problem.true_fingerprint,
        prior="" if problem.prior is None else problem.prior.fingerprint,
    )


def _counted_fields(problem: Problem, total: Counts, true: TrueChannel | None = None) -> Fields:
    code, tally = problem.code, total.tally
    counted = tally_fields(tally, code, total.transitions, true)
    return {
        **code_fields(code),
        "prior_entropy": None if problem.prior is None else problem.prior.entropy,
        "scheme_version": problem.shown_version,
        "channel_matrix": _matrix_text(code.channel),
        "true_channel": problem.true_channel,
        "seed": problem.seed,
        "first_message": total.first,
        **counted,
        # Rounded, since a resumed sweep may add in another order, which changes the last digits.
        "predicted_error": float(f"{tally.predicted_error:.12g}"),
        "predicted_error_high": float(f"{counted['predicted_error_high']:.9g}"),
        "lengths": dict(sorted(tally.lengths.items())),
    }


@lru_cache(maxsize=64)
def _matrix_text(channel: Channel) -> str | None:
    """A picture needs the matrix for its bounds. A name such as bsc:0.11 already gives it."""
    named = named_channel(channel.name)
    is_named = named is not None and np.array_equal(named.matrix, channel.matrix)
    return None if is_named else _compact(channel.matrix.tolist())


def _compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _statistics(problem: Problem, total: Counts) -> Fields:
    tally, bits = total.tally, problem.code.information
    shortest, longest = length_interval(tally) or (None, None)
    fewest, most = clopper_pearson(tally.errors, tally.count)
    return {
        "mean_length_low": shortest,
        "mean_length_high": longest,
        "rate_low": bits / longest if longest else None,
        "rate_high": bits / shortest if shortest else None,
        "error_rate_low": fewest,
        "error_rate_high": most,
        "length_min": min(tally.lengths),
    }


def _slopes(sweep: Sweep) -> list[Fields]:
    points = [measured(ledger.point.problem, ledger.total) for ledger in sweep.sampled]
    slopes = []
    for line in series_along(points, EPSILON):
        if (fit := fit_slope(line)) is not None:
            first = line[0]
            slopes.append(
                {
                    "channel": first.channel_name,
                    "scheme": first.scheme,
                    "bits": bits_in(first.size),
                    "size": first.size,
                    "true_channel": first.true_channel or first.channel_name,
                    "prior_entropy": first.information if first.prior else None,
                    "at_limit": first.at_limit,
                    "max_length": None if varies(line, MAX_LENGTH) else first.max_length,
                    "max_cost": first.max_cost,
                    "points": fit.points,
                    "slope": fit.slope,
                    "slope_stderr": fit.stderr,
                    "inverse_c1": 1 / first.channel.c1 if first.channel else math.nan,
                    "inverse_capacity": 1 / first.capacity,
                }
            )
    return slopes
