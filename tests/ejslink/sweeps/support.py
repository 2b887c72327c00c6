"""What the tests of sweeps share."""

import csv
from pathlib import Path

ROOT = Path(__file__).parents[3]
FIXTURE = ROOT / "tests" / "fixtures" / "results-v1.csv"
WAIT_SECONDS = 120
THREE_INPUTS = "[0.8 0.15 0.05; 0.1 0.7 0.2; 0.25 0.05 0.7]"
# The grid that the fixture holds, with seed 7 and 200 messages a point.
STORED = {"channel": ["bsc:0.11", THREE_INPUTS], "scheme": "pm,sed", "bits": 4, "epsilon": 0.05}


def timeless(rows):
    """Everything that a seed decides."""
    return [{key: value for key, value in row.items() if key != "elapsed_s"} for row in rows]


def file_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def batches_in(path):
    return max(path.read_bytes().count(b"\n") - 1, 0) if path.exists() else 0
