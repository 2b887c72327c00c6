"""Find the commit that made a test flaky, one test run at a time, over as many days as it takes.

    python examples/noisy_search.py search.json          # says which commit to test
    python examples/noisy_search.py search.json fail     # or pass; says which to test next

The culprit is the message, and a test run is a use of a Z channel: a commit from the culprit on
fails now and then, and an earlier one never does. `ghbz` cuts the list of commits in one place,
so each of its questions is "is the culprit this commit or an earlier one?".
"""

import sys
from pathlib import Path

import ejslink

FAILURE_RATE = 0.3
BROKEN, FAIL, PASS = 0, 0, 1
CHANNEL = [[FAILURE_RATE, 1 - FAILURE_RATE], [0, 1]]  # rows: broken, sound; columns: fail, pass
# Put your own history here, oldest first. A larger change is a likelier culprit.
LINES_CHANGED = [1 + (37 * commit) % 90 for commit in range(200)]


def commit_to_test(decoder):
    """The last commit of the first segment. Every culprit in that segment would break it."""
    (_, count, symbol), _ = decoder.segments()
    assert symbol == BROKEN
    return count - 1


def step(path, outcome=None):
    """Take the last test's outcome, if there is one, and say what to do next."""
    if Path(path).exists():
        decoder = ejslink.Decoder.load(path)
    else:
        decoder = ejslink.Decoder(CHANNEL, "ghbz", prior=LINES_CHANGED, epsilon=1e-3)
    if outcome is not None:
        decoder.observe({"fail": FAIL, "pass": PASS}[outcome])
    decoder.save(path)
    if decoder.done:
        sure = f"{decoder.confidence:.1%} sure after {decoder.length} runs"
        return f"The culprit is commit {decoder.estimate}, {sure}."
    return f"Test commit {commit_to_test(decoder)}."


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["pass"], ["fail"]):
        sys.exit("usage: noisy_search.py FILE [pass|fail]")
    try:
        print(step(*sys.argv[1:]))
    except ejslink.InputError as error:
        sys.exit(f"error: {error}")
