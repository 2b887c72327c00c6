"""The frames of a live link, merged from the three roles and kept for readers."""

import heapq
import itertools
import math
import threading
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import asdict

from ejscode.kernels.state import BLOCK, EXTENT, FEEDBACK, IDLE, RUN, SYMBOL
from ejscode.support.system import clock
from ejslink.launcher.processes import LONGEST_SLICE_SECONDS
from protocol.frames import unpack
from protocol.pipe import SentFrames
from protocol.ring import Role

KEPT_BYTES = 2**26
# If a role has frozen, the other roles' frames wait at most this long for its report.
LATE_SECONDS = 1.0
SHOWN_ROWS = 4
SYMBOLS = np.dtype("<u2")
# With blocks, a feedback row has the number of symbols that it asks for in place of an output.
ASKING = np.dtype([*BLOCK.descr, ("digest", "<u8")])
LAYOUTS: dict[str, dict[str, np.dtype[Any]]] = {
    "feedback": {"rows": FEEDBACK, "extents": EXTENT, "runs": RUN},
    "inputs": {"rows": SYMBOL},
    "outputs": {"rows": SYMBOL},
    "block_feedback": {"rows": ASKING, "symbols": SYMBOLS},
    "input_blocks": {"rows": BLOCK, "symbols": SYMBOLS},
    "output_blocks": {"rows": BLOCK, "symbols": SYMBOLS},
}
# Readers see the frames of every track under the kinds of track 0.
PLAIN_KINDS = {
    "track_feedback": "block_feedback",
    "track_inputs": "input_blocks",
    "track_outputs": "output_blocks",
}


@dataclass(frozen=True)
class Frame:
    """One frame as it left `sender`, `time` seconds after the link was opened.

    `fields` are those of docs/protocol.md, with packed rows as NumPy record arrays. They are also
    attributes, as in `frame.round`. `missed` counts the frames left out just before this one.
    Frames of blocks also have a `track`, and each track counts its own rounds.
    """

    time: float
    sender: str
    kind: str
    fields: dict[str, Any] = field(repr=False)
    missed: int = 0

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["fields"][name]
        except KeyError:
            raise AttributeError(f"this frame has no field {name!r}") from None

    def __str__(self) -> str:
        plain = ("round", "suspect", "origin", "reason")
        words = [f"{name}={self.fields[name]}" for name in plain if name in self.fields]
        words += [f"track={self.track}"] if self.fields.get("track") else []
        words += _describe_rows(self.fields["rows"]) if "rows" in self.fields else []
        return (
            f"{self.time:10.6f} s  {self.sender:<11}  {self.kind:<8}  {'  '.join(words)}".rstrip()
        )


def _describe_rows(rows: Any) -> list[str]:
    busy = rows[rows["number"] != IDLE]
    names = [name for name in rows.dtype.names if name != "digest"]
    shown = [" ".join(f"{name}={row[name]}" for name in names) for row in busy[:SHOWN_ROWS]]
    more = [f"and {len(busy) - SHOWN_ROWS} more lanes"] if len(busy) > SHOWN_ROWS else []
    return [f"[{row}]" for row in shown] + more


class _Packed(NamedTuple):
    time: float
    order: int
    sender: Role
    data: bytes
    missed: int


class Backlog:
    """One reader's unread frames. The link's thread adds to it, and never waits for the reader."""

    def __init__(self, keep: int, origin: float) -> None:
        self.keep, self._origin = keep, origin
        self.since = math.inf  # the time from which frames are wanted
        self.is_leaving = False  # whether it only waits for its last frames
        self.missed = 0
        self._frames: deque[_Packed] = deque()
        self._bytes = self._untold = 0
        self._lock, self._is_over = threading.Lock(), False
        self._changed: Future[None] | None = None

    def add(self, frames: Iterable[_Packed], is_last: bool = False) -> None:
        with self._lock:
            for frame in frames:
                if frame.time >= self.since:
                    self._frames.append(frame)
                    self._bytes += len(frame.data)
                    self.missed += frame.missed
            while len(self._frames) > (self.keep if self._bytes <= KEPT_BYTES else 1):
                oldest = self._frames.popleft()
                self._bytes -= len(oldest.data)
                self._untold += 1 + oldest.missed
                self.missed += 1
            self._is_over |= is_last
            changed, self._changed = self._changed, None
        if changed is not None:
            changed.set_result(None)

    def take(self) -> Frame | Future[None] | None:
        """The next frame; or else a future after which to try again; or None at the end."""
        with self._lock:
            if not self._frames:
                if self._changed is None and not self._is_over:
                    self._changed = Future()
                    self._changed.set_running_or_notify_cancel()  # Other readers may share it.
                return self._changed
            packed = self._frames.popleft()
            self._bytes -= len(packed.data)
            missed, self._untold = self._untold + packed.missed, 0
        frame = unpack(packed.data)
        kind, fields = str(frame.__struct_config__.tag), asdict(frame)
        if (kind := PLAIN_KINDS.get(kind, kind)) in PLAIN_KINDS.values():
            fields.setdefault("track", 0)
        for name, layout in LAYOUTS.get(kind, {}).items():
            fields[name] = np.frombuffer(fields[name], layout)
        return Frame(packed.time - self._origin, str(packed.sender), kind, fields, missed)


class Merger:
    """Hands frames to the readers in the order of their times, which all processes share."""

    def __init__(self) -> None:
        self.readers: list[Backlog] = []
        self._heap: list[_Packed] = []
        self._order = itertools.count()
        self._told_until: dict[Role, float] = {}
        self._waited: dict[Role, float] = {}  # seconds since each running role's last report
        self._released_at = clock.perf_counter()

    @property
    def keep(self) -> int:
        """How many frames a role must keep: the most that any reader wants, or 0 without one."""
        return max((reader.keep for reader in self.readers if not reader.is_leaving), default=0)

    def add(self, sender: Role, report: SentFrames) -> None:
        missed, self._told_until[sender] = report.missed, report.until
        self._waited[sender] = 0.0
        for sent_at, data in report.frames:
            heapq.heappush(self._heap, _Packed(sent_at, next(self._order), sender, data, missed))
            missed = 0

    def release(self, running: Iterable[Role]) -> None:
        """Hand on each frame once no running role can still report an earlier one."""
        before, self._released_at = self._released_at, clock.perf_counter()
        # If this process was suspended, reports lay unread. That time is not a role's lateness.
        pause = min(self._released_at - before, LONGEST_SLICE_SECONDS)
        self._waited = {role: self._waited.get(role, 0.0) + pause for role in running}
        awaited = [role for role, seconds in self._waited.items() if seconds < LATE_SECONDS]
        until = min((self._told_until.get(role, -math.inf) for role in awaited), default=math.inf)
        due = []
        while self._heap and self._heap[0].time <= until:
            due.append(heapq.heappop(self._heap))
        for reader in self.readers if due else ():
            reader.add(due)

    def end(self, reader: Backlog) -> None:
        if reader in self.readers:
            self.readers.remove(reader)
            reader.add(sorted(self._heap), is_last=True)
