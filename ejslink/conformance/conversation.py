"""Starting the relay under test, and holding short conversations with it.

To show that a frame gets no answer, we do not wait for silence. We send a round after it, and see
what comes before that round's answer. So a slow machine changes no verdict.
"""

import itertools
import struct
from collections import Counter
from collections.abc import Sequence

from ejslink.conformance.neighbours import (
    Body,
    BrokenRuleError,
    Launch,
    Neighbours,
    Sighting,
    seconds_passing,
)
from ejslink.conformance.settings import RelaySettings
from protocol.frames import ASKS_BLOCKS

# A lane in one round: its message's number, its step, and its symbol or its count of symbols.
Row = tuple[int, int, int]
ROW = struct.Struct("<qii")
IDLE_ROW: Row = (-1, 0, 0)
ANSWERS = {"inputs": "outputs", "input_blocks": "output_blocks"}
# After this long without an answer we send the next frame anyway. No verdict depends on it.
PAUSE_SECONDS = 0.2
FIRST_PROBE_SECONDS = 0.02
FIRST_EPOCH, FAR_ROUND = 1001, 2**30


class UntestableError(Exception):
    """Another rule is broken in a way that hides this one."""


class Bench:
    """The relay under test, which is started whenever a rule needs it and it is not running."""

    def __init__(self, launch: Launch, settings: RelaySettings) -> None:
        self._launch, self.settings = launch, settings
        self.epochs = itertools.count(FIRST_EPOCH)
        self.neighbours: Neighbours | None = None
        self.malformed: Sighting | None = None
        self.started = False  # whether the latest start succeeded
        self.spent = False  # whether the relay is closing, or in a state that we do not know
        self.held: set[str] = set()  # the rules that have held so far
        self.optional: dict[str, bool] = {}  # which of the optional things it does
        # What one rule leaves for a later one.
        self.noise: list[int] | None = None
        self.closing: Conversation | None = None

    def running(self) -> Neighbours:
        if self.neighbours is None or self.spent:
            return self.start(with_ready=True)
        return self.neighbours

    def start(self, with_ready: bool) -> Neighbours:
        """Start the relay afresh, and return once frames pass. Only `ready` gives it an epoch."""
        self.stop()
        self.started, self.spent, self.closing = False, False, None
        self.neighbours = link = Neighbours(self._launch)
        limit, epoch = self.settings.start_timeout, next(self.epochs)
        probes: list[Body] = [["join", epoch]]
        if with_ready:
            # It goes first, so that a relay which refuses the alphabets passes nothing on.
            probes.insert(0, ["ready", epoch, self.settings.inputs, self.settings.outputs])
        # The first frames on a new connection are lost, so the probes are repeated.
        due = 0.0
        pauses = (FIRST_PROBE_SECONDS * 2 ** min(tries, 5) for tries in itertools.count())
        for used in seconds_passing(limit):
            if link.missing_connection() is None and used >= due:
                due = used + next(pauses)
                for probe in probes:
                    link.send(probe)
            if link.listen(FIRST_PROBE_SECONDS, link.received):
                self.started = True
                return link
            if (ending := link.relay.ending()) is not None:
                problem = f"It {ending} before it had passed a frame on."
                if any(seen.body[:1] == ["ready"] for seen in link.log):
                    problem += " If it refuses these alphabets, give its --inputs and --outputs."
                raise BrokenRuleError(problem)
        kinds = " or ".join(f"`{probe[0]}`" for probe in probes)
        missing = link.missing_connection() or f"passed on {kinds}"
        raise BrokenRuleError(f"After {limit:g} s (--start-timeout) it had not {missing}.")

    def stop(self) -> None:
        if (link := self.neighbours) is not None:
            self.neighbours, self.malformed = None, self.malformed or link.malformed
            link.close()


class Conversation:
    """A few frames in an epoch of their own. `ask` needs an answer, and `tell` allows none.

    With `blocks`, its rounds are `input_blocks`. It begins with `ready`, unless `ready` is false.
    """

    def __init__(self, bench: Bench, blocks: bool = False, ready: bool = True) -> None:
        self.bench, self.blocks, self.link = bench, blocks, bench.running()
        self.alphabets = [bench.settings.inputs, bench.settings.outputs]
        self.link.log.clear()
        self._asked: list[Body] = []
        self._allowed: list[Body] = []
        self.epoch = self._first_epoch = next(bench.epochs)
        self.next_round, self.lanes = 0, 1
        if ready:
            self.enter(self.epoch)

    def new_epoch(self) -> int:
        return next(self.bench.epochs)

    def ready(self, epoch: int | None = None) -> Body:
        offer = [ASKS_BLOCKS] if self.blocks else []
        return ["ready", self.epoch if epoch is None else epoch, *self.alphabets, *offer]

    def enter(self, epoch: int, ready: bool = True) -> None:
        """Go on in another epoch, from round 0."""
        self.epoch, self.next_round = epoch, 0
        if ready:
            self.allow(self.ready())

    def round(
        self,
        number: int | None = None,
        rows: Sequence[Row] | None = None,
        symbols: Sequence[int] | None = None,
        *,
        blocks: bool | None = None,
        encoding_ns: int = 0,
    ) -> Body:
        """The frame of a round, by default the next. Each block is by default all zeros."""
        blocks = self.blocks if blocks is None else blocks
        if number is None:
            number, self.next_round = self.next_round, self.next_round + 1
        if rows is None:
            rows = [(lane, number % FAR_ROUND, int(blocks)) for lane in range(self.lanes)]
        fields = [b"".join(itertools.starmap(ROW.pack, rows))]
        if blocks:
            symbols = [0] * sum(row[2] for row in rows) if symbols is None else symbols
            fields.append(struct.pack(f"<{len(symbols)}H", *symbols))
        kind = "input_blocks" if blocks else "inputs"
        return [kind, self.epoch, number, *fields, *self.alphabets, encoding_ns]

    def tell(self, frame: Body | bytes) -> None:
        self.link.send(frame)

    def allow(self, frame: Body) -> None:
        """Send a frame whose answer is another rule's concern."""
        self._allowed.append(_answer_to(frame))
        self.link.send(frame)

    def ask(self, frame: Body, answered_as: Body | None = None) -> Body:
        """Send a frame that must be answered, or else get the answer of `answered_as` again."""
        self._asked.append(start := _answer_to(answered_as or frame))
        self.link.send(frame)
        self.link.listen(PAUSE_SECONDS, lambda: self._has_all(start))
        return frame

    def end(self, last: Body | None = None, about: str = "") -> None:
        """Ask for a last round, and judge all that came. `about` opens any complaint."""
        link, timeout, last_epoch = self.link, self.bench.settings.timeout, self.epoch
        start = _answer_to(self.ask(last or self.round()))
        finished = self._has_all(start)
        if not finished:
            # The answer to a round of a new epoch shows that ours is missing, and not just late.
            self.enter(marker := self.new_epoch())
            link.marker_epochs.append(marker)
            self.allow(self.round(0, blocks=False))
            self.allow(self.round(FAR_ROUND, blocks=False))
            finished = link.listen(
                timeout, lambda: self._has_all(start) or link.received("outputs", marker)
            )
        if (problem := self._problem(finished)) is not None:
            raise BrokenRuleError(about + problem)
        if self.epoch != last_epoch:
            self.enter(self.new_epoch())  # Further rounds would be late in the marker's epoch.

    def answers(self, frame: Body) -> list[Body]:
        """The answers that `frame` got."""
        found = self.link.received(*_answer_to(frame))
        if any(seen.fault for seen in found):
            raise UntestableError
        return [seen.body for seen in found]

    def _has_all(self, start: Body) -> bool:
        return len(self.link.received(*start)) >= self._asked.count(start)

    def _is_uncalled(self, body: Body) -> bool:
        # What is unreadable is another rule's concern, and an earlier conversation may still echo.
        if not body or (len(body) > 1 and body[1] in range(FIRST_EPOCH, self._first_epoch)):
            return False
        return not any(body[: len(start)] == start for start in self._asked + self._allowed)

    def _problem(self, finished: bool) -> str | None:
        if uncalled := [seen for seen in self.link.received() if self._is_uncalled(seen.body)]:
            if self.link.malformed in uncalled:
                self.link.malformed = None  # It should not exist, so its form is no second fault.
            return f"It sent {uncalled[0]}, which nothing called for."
        asked = Counter(map(tuple, self._asked))
        for start, times in asked.items():
            if (got := len(self.link.received(*start))) < times:
                names = zip(("epoch", "round"), start[1:], strict=False)
                what = f"`{start[0]}` of " + ", ".join(f"{name} {value}" for name, value in names)
                if (ending := self.link.relay.ending()) is not None:
                    return f"It {ending} instead of sending {what}."
                if not finished:
                    return f"No {what} came in {self.bench.settings.timeout:g} s (--timeout)."
                if got:
                    return f"It was asked {times} times for {what}, and sent {got}."
                return f"It did not send {what}."
        return None


def _answer_to(frame: Body) -> Body:
    """How the answer's body begins. A frame that is not a round is passed on as it is."""
    return [ANSWERS[frame[0]], *frame[1:3]] if frame[0] in ANSWERS else frame[:2]
