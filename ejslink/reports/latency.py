"""The names in a latency report, which the receiver writes and `ejslink plot` reads."""

from collections.abc import Mapping

from ejscode.support.units import microseconds

FORMAT, FORMAT_VERSION = "ejslink-latency", 1
PARTS = ("encoding", "relay", "decoding", "transport")
NAMES = ("round_trip", "bare_ring", *PARTS, "message", "warm_up", "resent")
PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9}


def describe_emulation(fields: Mapping[str, float]) -> str:
    """A report's `emulated` in words.

    >>> describe_emulation({"delay_s": 0.005, "loss": 0.02, "symbol_rate_hz": 1e4})
    'delay 5.00 ms, loss 2%, 10,000 symbols a second'
    """
    words = [
        f"{name.replace('_', ' ')} {microseconds(1e6 * fields[f'{name}_s'])}"
        for name in ("delay", "feedback_delay", "jitter")
        if f"{name}_s" in fields
    ]
    if "loss" in fields:
        words.append(f"loss {100 * fields['loss']:g}%")
    if "symbol_rate_hz" in fields:
        words.append(f"{fields['symbol_rate_hz']:,.10g} symbols a second")
    return ", ".join(words)
