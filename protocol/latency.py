"""The names in a latency report, which the receiver writes and `ejslink plot` reads."""

FORMAT, FORMAT_VERSION = "ejslink-latency", 1
PARTS = ("encoding", "relay", "decoding", "transport")
NAMES = ("round_trip", "bare_ring", *PARTS, "message", "warm_up", "resent")
PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9}
