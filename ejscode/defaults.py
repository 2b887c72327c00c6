"""What is used where the user says nothing. `--help` shows these, so this imports little."""

from typing import Any

CHANNEL = "bsc:0.11"
SCHEME = "maxejs"
BITS = 16
EPSILON = 1e-3
COUNT = 100
FEEDBACK = "posterior"
# The simulator is thousands of times quicker than the link.
SIMULATED_COUNT = 10_000
# Long blocks lose little rate to their confirmation, and lanes hide the round trips.
FILE_BITS = 1024
FILE_EPSILON = 1e-6
FILE_LANES = 256
FILE_FEEDBACK = "symbol"
# Seconds without progress. People need longer to start three roles than the launcher does.
LAUNCHED_TIMEOUT = 10.0
ROLE_TIMEOUT = 60.0


def complete(given: dict[str, Any], for_file: bool) -> dict[str, Any]:
    """Fill in the options whose defaults depend on the payload."""
    usual = {"bits": BITS, "epsilon": EPSILON, "feedback": FEEDBACK, "lanes": 1}
    if for_file:
        usual = {
            "bits": FILE_BITS,
            "epsilon": FILE_EPSILON,
            "feedback": FILE_FEEDBACK,
            "lanes": FILE_LANES,
        }
    if given.get("size") is not None:
        del usual["bits"]
    return given | {key: value for key, value in usual.items() if given.get(key) is None}
