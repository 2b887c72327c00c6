"""Notes that tell a user of a better way to run an experiment."""

from collections.abc import Mapping
from typing import Any

from ejscode.coding.code import Code
from ejscode.coding.tally import Tally

# Below this many seconds of delay, a round trip is mostly the sockets' own time.
LEAST_DELAY = 0.0005


def delay_notes(code: Code, tally: Tally, report: Mapping[str, Any]) -> list[str]:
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
