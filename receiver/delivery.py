"""Where decoded messages go, in order and each once."""

from collections.abc import Callable

import numpy as np

from ejscode.arrays import Limbs, Table
from ejscode.contents import Assembler
from ejscode.limits import MAX_COUNT
from protocol.settings import Settings


class Delivery:
    """It takes `count` messages, or as many as `assembler` wants, and then calls `finish`."""

    def __init__(
        self,
        settings: Settings,
        count: int | None,
        assembler: Assembler | None = None,
        finish: Callable[[], None] = lambda: None,
    ) -> None:
        self.settings, self.count, self.assembler, self.finish = settings, count, assembler, finish
        self.done = 0
        self.complete = False
        self._fresh: list[tuple[Limbs, Table]] = []

    @property
    def limit(self) -> int:
        """No message from this number on is wanted."""
        known = self.count if self.assembler is None else self.assembler.blocks
        return self.done if self.complete else min(known or MAX_COUNT, MAX_COUNT)

    def add(self, decoded: Limbs, outcomes: Table) -> int:
        """Returns how many of the messages were wanted."""
        if self.assembler is None:
            wanted = min(len(decoded), self.limit - self.done)
            self.complete = self.done + wanted == self.count
        else:
            wanted = self.assembler.take(decoded)
            self.complete = self.assembler.complete
        self.done += wanted
        self._fresh.append((decoded[:wanted], outcomes[:wanted]))
        return wanted

    def take_fresh(self) -> tuple[Limbs, Table] | None:
        """The messages added since the last call."""
        if not self._fresh:
            return None
        decoded, outcomes = zip(*self._fresh, strict=True)
        self._fresh = []
        # Joining bytes is far quicker than concatenating structured arrays.
        joined = np.frombuffer(b"".join(part.tobytes() for part in outcomes), outcomes[0].dtype)
        return np.concatenate(decoded), joined
