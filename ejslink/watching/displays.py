"""Where views go: a picture on a terminal, and otherwise a line of text or of JSON for each."""

from abc import abstractmethod
from contextlib import AbstractContextManager
from dataclasses import asdict
from typing import Any, TextIO

from ejscode.coding.report_fields import counted
from ejscode.support.messages import to_hex
from ejslink.terminal.output import show_json, warn, write
from ejslink.watching import words
from ejslink.watching.observer import Sighting
from ejslink.watching.state import State

LINE_DIGITS = 16


class Display(AbstractContextManager["Display"]):
    @abstractmethod
    def show(self, sighting: Sighting) -> None: ...

    def note(self, text: str, passing: bool = False) -> None:
        """A `passing` note is worth showing only where the next view can replace it."""
        if not passing:
            warn(text)

    def refresh(self) -> None:
        """Called many times a second."""

    def __exit__(self, *_: object) -> None:
        pass


class Lines(Display):
    """A line for each thing that a view says and the view before it did not."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._said: list[str] = []

    def show(self, sighting: Sighting) -> None:
        lines, before = _describe(sighting.state), self._said
        self._said = lines
        fresh = [line for line in lines if line and line not in before]
        if sighting.missed:
            fresh.insert(0, f"Gap: {counted(sighting.missed, 'view')} missed.")
        if sighting.restarted:
            fresh.insert(0, "The receiver has restarted.")
        write(self._stream, "".join(f"{line}\n" for line in fresh))


def _describe(state: State) -> list[str]:
    lines = [words.title(state)]
    for decision in state.decisions:
        lines.append(
            f"message {decision.number}: {words.decided(decision, state.size, LINE_DIGITS)}"
        )
    if (rate := state.rate) is not None:
        share = f"{rate / state.capacity:.1%} of capacity {state.capacity:.4g}"
        lines.append(f"rate {rate:.4g} bits a use, {share}")
    if state.status != "running":
        return [*lines, words.standing(state)]
    if (message := state.message) is not None and not state.family.has_posterior:
        lines.append(f"message {message.number} {words.place(message)}: no tag has passed yet")
    elif message is not None:
        best = message.leaders[0]
        lines.append(
            f"message {message.number} {words.place(message)}: "
            f"entropy {words.entropy(state, message)}, "
            f"leader {words.digits(best.first, state.size, LINE_DIGITS)} at "
            f"{words.probability(best.log2_probability)}, {state.progress:.0%} to 1−ε"
        )
    return [*lines, words.waiting(state)]


class JsonLines(Display):
    """Each view's state as it was checked, with the figures that follow from it."""

    def show(self, sighting: Sighting) -> None:
        state = sighting.state
        gaps = {"view": sighting.number, "missed": sighting.missed, "restarted": sighting.restarted}
        show_json({**gaps, **_as_sent(state), "rate": state.rate, "progress": state.progress})


def _as_sent(state: State) -> dict[str, Any]:
    """Large integers go back to hex, which every JSON reader can hold."""
    fields = {**asdict(state), "size": hex(state.size)}
    if state.message and not state.family.has_posterior:
        fields["message"] |= {"entropy": None, "leaders": []}
    for leader in fields["message"]["leaders"] if state.message else ():
        leader |= {"first": to_hex(leader["first"], state.size), "count": hex(leader["count"])}
    for decision in fields["decisions"]:
        if decision["decoded"] is not None:
            decision["decoded"] = to_hex(decision["decoded"], state.size)
    return fields
