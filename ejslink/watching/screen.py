"""The picture, kept up to date on a terminal."""

import math
import time
from collections import deque
from typing import TextIO

from rich.console import Console, Group
from rich.live import Live

from ejscode.coding.report_fields import counted
from ejslink.watching import words
from ejslink.watching.displays import Display
from ejslink.watching.observer import Sighting
from ejslink.watching.picture import MOST_WIDTH, draw
from ejslink.watching.state import State

# Views that come faster are counted and charted, but not drawn one by one.
DRAW_SECONDS = 0.06
# The chart gives a long message no more room than this, so that its whole course shows.
COLUMNS_A_MESSAGE = 32


class Screen(Display):
    """It draws below the prompt, so that the last picture stays when the session has ended."""

    def __init__(self, stream: TextIO) -> None:
        self._console = Console(file=stream, markup=False, highlight=False, emoji=False)
        self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False)
        self._state: State | None = None
        self._entropies: deque[float] = deque(maxlen=MOST_WIDTH)
        self._column = (-1, 0)
        self._missed = self._gaps = self._restarts = 0
        self._note, self._changed, self._drawn_at = "", False, -math.inf
        self._size = self._console.size

    def show(self, sighting: Sighting) -> None:
        state = sighting.state
        self._chart(state)
        self._missed += sighting.missed
        self._gaps += sighting.missed > 0
        self._restarts += sighting.restarted
        self._state, self._note, self._changed = state, words.waiting(state), True

    def note(self, text: str, passing: bool = False) -> None:
        self._note, self._changed = text, True

    def refresh(self) -> None:
        if time.monotonic() - self._drawn_at >= DRAW_SECONDS:
            self._draw()

    def __exit__(self, *_: object) -> None:
        self._draw()
        self._live.stop()

    def _chart(self, state: State) -> None:
        """The chart runs in channel uses, so a round of many symbols takes many columns."""
        if (message := state.message) is None:
            return
        stride = max(state.information / state.capacity / COLUMNS_A_MESSAGE, 1)
        number, before = self._column
        self._column = message.number, (column := int(message.step // stride))
        if number == message.number and column > before + 1:
            self._entropies += [self._entropies[-1]] * min(column - before - 1, COLUMNS_A_MESSAGE)
        if self._column != (number, before):
            self._entropies.append(message.entropy / state.bits)

    def _draw(self) -> None:
        if self._state is None or not self._changed:
            return
        if (size := self._console.size).width < self._size.width:
            # The terminal has rewrapped the old lines, so their number is no longer known.
            self._console.clear()
        lines = draw(self._state, self._entropies, self._footer(), size.width, size.height - 1)
        self._live.start()
        self._live.update(Group(*lines), refresh=True)
        self._size, self._changed, self._drawn_at = size, False, time.monotonic()

    def _footer(self) -> str:
        parts = [self._note]
        if self._gaps:
            parts.append(f"{counted(self._missed, 'view')} missed in {counted(self._gaps, 'gap')}.")
        if self._restarts:
            parts.append(f"The receiver has restarted {counted(self._restarts, 'time')}.")
        return " ".join(filter(None, parts))
