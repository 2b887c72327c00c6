"""A sweep's results as plain values, for JSON and for pandas."""

from typing import Any

from ejscode.coding.report_fields import code_fields, tally_fields
from ejscode.coding.tally import Tally
from ejslink.sweeps.ledger import Ledger
from ejslink.sweeps.series import EPSILON, fit_slope, series_along
from ejslink.sweeps.statistics import (
    CONFIDENCE,
    clopper_pearson,
    length_interval,
    length_percentiles,
)
from ejslink.sweeps.sweep import Sweep

PERCENTILES = {"min": 0, "p50": 50, "p90": 90, "p99": 99, "max": 100}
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
    problem, total = ledger.point.problem, ledger.total
    code, tally = problem.code, total.tally
    return {
        **code_fields(code),
        "true_channel": problem.true_channel,
        "seed": problem.seed,
        "first_message": total.first,
        **tally_fields(tally, code),
        # Where an earlier run cut a batch changes the order of a sum, and so its last digits.
        "predicted_error": float(f"{tally.predicted_error:.12g}"),
        **_statistics(tally, code.bits),
        "stopped_by": None if ledger.stopped_by is None else ledger.stopped_by.value,
        "interrupted": ledger.stopped_by is None,
        "notes": list(dict.fromkeys([*code.notes, *ledger.point.true_channel.notes])),
        "elapsed_s": total.elapsed_s,
        "transitions": total.transitions.tolist(),
        "key": problem.key,
    }


def flat_row(ledger: Ledger) -> Fields:
    """A point with one plain value under each key."""
    row = point_fields(ledger)
    del row["transitions"]
    row["first_failed_message"] = next(iter(row.pop("failed_messages")), None)
    row |= {f"unfinished_{why}": count for why, count in row.pop("unfinished_reasons").items()}
    row |= {name: " ".join(row[name]) for name in ("warnings", "notes")}
    if row["size"] > MAX_NUMERIC_SIZE:
        row["size"] = str(row["size"])
    return row


def _statistics(tally: Tally, bits: float) -> Fields:
    shortest, longest = length_interval(tally) or (None, None)
    fewest, most = clopper_pearson(tally.errors, tally.count)
    lengths = length_percentiles(tally, list(PERCENTILES.values()))
    return {
        "mean_length_low": shortest,
        "mean_length_high": longest,
        "rate_low": bits / longest if longest else None,
        "rate_high": bits / shortest if shortest else None,
        "error_rate_low": fewest,
        "error_rate_high": most,
        **{f"length_{name}": length for name, length in zip(PERCENTILES, lengths, strict=True)},
    }


def _slopes(sweep: Sweep) -> list[Fields]:
    slopes = []
    for line in series_along(sweep.measured, EPSILON):
        if (fit := fit_slope(line)) is not None:
            problem = line[0].problem
            code = code_fields(problem.code)
            slopes.append(
                {
                    **{name: code[name] for name in ("channel", "scheme", "bits", "size")},
                    "true_channel": problem.true_channel,
                    "points": len(line),
                    "slope": fit.slope,
                    "slope_stderr": fit.stderr,
                    "inverse_c1": 1 / problem.code.channel.c1,
                    "inverse_capacity": 1 / problem.code.derived.capacity,
                }
            )
    return slopes
