"""Find the commit that made a test flaky, one test run at a time, over as many days as it takes.

    python examples/noisy_search.py search.json          # says which commit to test
    python examples/noisy_search.py search.json fail     # or pass; says which to test next
    python examples/noisy_search.py search.json skip     # that commit cannot be tested
    python examples/noisy_search.py search.json undo     # takes back the last answer

The culprit is the message, and a test run is a use of a Z channel: a commit from the culprit on
fails now and then, and an earlier one never does. Each question cuts the list of commits in one
place, as `ghbz` does: "is the culprit this commit or an earlier one?".
"""

import json
import sys
from pathlib import Path

import numpy as np

import ejslink

# The confidence holds only if this is right. Too low a rate is safe, and only takes more runs.
FAILURE_RATE = 0.3
BROKEN, SOUND, FAIL, PASS = 0, 1, 0, 1
CHANNEL = [[FAILURE_RATE, 1 - FAILURE_RATE], [0, 1]]  # rows: broken, sound; columns: fail, pass
# Put your own history here, oldest first. A larger change is a likelier culprit.
LINES_CHANGED = [1 + (37 * commit) % 90 for commit in range(200)]
# A skipped run is as likely on a broken commit as on a sound one, so it changes no probability.
SKIPPED = [1.0, 1.0]


class Search:
    """A decoder, and the commits that it must not ask about again."""

    def __init__(self, path):
        self.asked, self.skipped_runs, self.can_skip = {}, [], True
        if not path.exists():
            self.decoder = ejslink.Decoder(CHANNEL, self.question, prior=LINES_CHANGED)
            return
        saved = json.loads(path.read_text())
        self.skipped_runs = [run for run, y in enumerate(saved["outputs"]) if y == SKIPPED]
        self.can_skip = saved["code"]["scheme"] != "ghbz"
        self.decoder = ejslink.Decoder.load(path, self.question if self.can_skip else None)

    def untestable(self, runs):
        return [self.asked[run] for run in self.skipped_runs if run < runs]

    def question(self, rho, channel, step):
        """The scheme: test the commit that comes nearest to halving the probability."""
        distance = abs(np.cumsum(rho) - 0.5)
        distance[self.untestable(step)] = np.inf
        self.asked[step] = commit = int(distance[:-1].argmin())
        return np.where(np.arange(len(rho)) <= commit, BROKEN, SOUND)

    def take(self, outcome):
        if outcome == "undo":
            self.decoder.undo()
        elif outcome != "skip":
            self.decoder.observe({"fail": FAIL, "pass": PASS}[outcome])
        elif self.can_skip:
            self.decoder.observe_likelihoods(SKIPPED)
            self.skipped_runs.append(self.decoder.length - 1)
        else:
            raise ValueError("this search was begun with ghbz, which cannot skip. Begin a new one.")

    def advice(self):
        decoder, untestable = self.decoder, self.untestable(self.decoder.length)
        # Only a test of a commit can tell it from the next one.
        first = last = decoder.estimate
        while first - 1 in untestable:
            first -= 1
        while last in untestable:
            last += 1
        sure = decoder.posterior()[first : last + 1].sum()
        if not decoder.done and sure < 1 - decoder.epsilon:
            (_, count, _), _ = decoder.segments()
            return f"Test commit {count - 1}."
        culprit = f"commit {first}" if first == last else f"one of commits {first} to {last}"
        return (
            f"The culprit is {culprit}, {sure:.1%} sure after {decoder.length} runs. That holds "
            f"only if the failure rate of {FAILURE_RATE:.0%} is right; a rate set too low is safe."
        )


def step(path, outcome=None):
    """Take the last test's outcome, if there is one, and say what to do next."""
    search = Search(Path(path))
    if outcome is not None:
        search.take(outcome)
    search.decoder.save(path)
    return search.advice()


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["pass"], ["fail"], ["skip"], ["undo"]):
        sys.exit("usage: noisy_search.py FILE [pass|fail|skip|undo]")
    try:
        print(step(*sys.argv[1:]))
    except (ValueError, KeyError, TypeError, OSError) as error:
        sys.exit(f"error: {sys.argv[1]}: {error}")
