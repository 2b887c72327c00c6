"""What decides which messages the receiver asks for, and where the decoded ones go."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ejscode.support.arrays import Limbs, Table
from protocol.settings import Settings
from protocol.transport.emulation import Pace
from receiver.decoder import Ended, RoundDecoder


@dataclass(eq=False)
class Track:
    """Lanes that move in lock step, with one round on its way at a time."""

    number: int
    decoder: RoundDecoder
    is_busy: bool = False  # whether it has a round to send, or one on its way
    round: int = -1
    feedback: bytes = b""  # the frame of that round, for resending
    sent_at: float = -math.inf
    resent_at: float = -math.inf


class Schedule(ABC):
    """Messages in order (`InOrder`), or the packets of a live link (`Packets`)."""

    def __init__(self, settings: Settings, count: int | None = None) -> None:
        self.settings, self.count = settings, count  # `count` is None if it is not known ahead
        self.tracks = [Track(0, RoundDecoder(settings))]
        self.done = 0  # the messages that have ended
        self.complete = False
        self.has_work = False  # whether it wants `advance` or `open_tracks` though nothing ended
        self._fresh: list[tuple[Limbs, Table]] = []

    @abstractmethod
    def restart(self, now: float) -> None:
        """In a new epoch, begin the messages that were in flight again."""

    @abstractmethod
    def advance(self, track: Track, pace: Pace, now: float) -> Ended | None:
        """After a track's round, take the messages that ended and begin others.

        Returns the decisions that the transmitter is to be told of.
        """

    def open_tracks(self, pace: Pace, now: float) -> list[Track]:
        """Give waiting messages to idle tracks, and return those tracks."""
        return []

    def finish(self) -> None:  # noqa: B027
        """Called once it is `complete`. Raises `VerificationError` if the payload is wrong."""

    def progress(self) -> tuple[int, int | None]:
        """How much has arrived, and how much there is if that is known."""
        return self.done, self.count

    def earlier(self) -> list[tuple[int, bytes, bytes]]:
        """Decisions to repeat in an announcement: a message's number, and the rows from it on."""
        return []

    def recall(self, number: int) -> tuple[Limbs, Table] | None:
        """The decision and the outcome of a message that ended lately, if they are still kept."""
        return None

    def take_fresh(self) -> tuple[Limbs, Table] | None:
        """The messages that have ended since the last call."""
        if not self._fresh:
            return None
        decoded, outcomes = zip(*self._fresh, strict=True)
        self._fresh = []
        # Joining bytes is far quicker than concatenating structured arrays.
        joined = np.frombuffer(b"".join(part.tobytes() for part in outcomes), outcomes[0].dtype)
        return np.concatenate(decoded), joined
