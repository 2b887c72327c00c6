"""Making traces, and changing them as a user's tools might."""

import json
from pathlib import Path

import ejslink

# Written by the first release. Never record it again: later releases must go on reading it.
STORED = Path(__file__).parent / "fixtures" / "trace-v1.jsonl"


def record(path, *arguments, **options):
    """Simulate into a trace, and return the result."""
    return ejslink.simulate(*arguments, **{"count": 1, "seed": 1, **options}, trace=path)


def load(path):
    """Every line of a trace, read without ejslink."""
    return [json.loads(line) for line in path.read_text().splitlines()]


def store(path, lines):
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return path


def changed(path, line, **fields):
    """A copy of the stored trace with other values on one line, counted from 0."""
    lines = load(STORED)
    lines[line] |= fields
    return store(path, lines)
