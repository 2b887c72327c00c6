"""The schedule of a live link. It is told that a packet exists, and learns the rest by decoding.

Any number of packets share a few lanes. In a session of blocks the lanes are spread over tracks,
whose rounds overlap. Small and large packets then have separate lanes and tracks, so that a small
one neither waits for a lane nor shares a frame with long blocks.
"""

import heapq
import math
from dataclasses import dataclass

from ejscode.kernels.state import Status, is_sure
from ejscode.payloads.packets import IncomingPacket
from ejscode.support.arrays import Limbs
from protocol.pipe import Arrival
from protocol.settings import Settings
from protocol.transport.emulation import Pace
from receiver.decoder import RoundDecoder
from receiver.schedule import Schedule, Track

SMALL_BYTES = 2048
# A message waits up to this many seconds for a lane of a busy track, which saves frames.
SHORT_WAIT = 0.002
# Beyond this many busy tracks, new ones are spread evenly over a round trip. Otherwise a burst
# could take them all, and the next packet would wait for a whole trip.
PROMPT_TRACKS = 12
# At a limited symbol rate, large packets keep no more than this many round trips' worth of messages
# in flight. More would not fill the channel any better, and would only make each message slower.
TRIPS_IN_FLIGHT, LEAST_LANES = 32, 6
# Large packets use at least this many tracks, so that one sends while the ends work on another.
LEAST_TRACKS = 3


@dataclass(eq=False)
class _Journey:
    """A packet on its way, and what it has cost."""

    packet: IncomingPacket
    rank: float  # Of the packets that hold equally many lanes, the lowest rank gets the next.
    in_order: bool
    began_at: float = math.inf
    waiting: int = 0  # how many of its wanted messages have yet to begin
    lanes: int = 0  # that it holds now
    uses: int = 0
    rounds: int = 0  # the longest chain of rounds, one after another
    risk: float = 0.0
    is_forgotten: bool = False


@dataclass
class _Flight:
    """A message in a lane."""

    number: int
    journey: _Journey
    rounds: int  # Adding its track's rounds so far gives its packet's rounds so far.


class _Pool:
    """Lanes, and the packets that wait for them. The packet with the fewest lanes goes first."""

    def __init__(self) -> None:
        self.tracks: list[Track] = []  # those that carry its messages now
        self.lanes = 0  # that are in use
        self.opened_at = -math.inf  # when it last took an idle track
        self._starting: list[tuple[float, int, _Journey]] = []  # a heap of those without a lane
        self._running: dict[_Journey, None] = {}

    @property
    def is_wanted(self) -> bool:
        while self._starting and self._starting[0][2].is_forgotten:
            heapq.heappop(self._starting)
        return bool(self._starting or self._running)

    def file(self, journey: _Journey) -> None:
        """Call this whenever the lanes that a packet holds or wants have changed."""
        if journey.lanes and journey.waiting:
            self._running[journey] = None
        else:
            self._running.pop(journey, None)
            if journey.waiting:
                heapq.heappush(self._starting, (journey.rank, journey.packet.number, journey))

    def pop(self) -> _Journey:
        if self._starting:
            return heapq.heappop(self._starting)[2]
        return min(self._running, key=lambda journey: (journey.lanes, journey.rank))


class Packets(Schedule):
    """Complete packets gather in `arrived`, in the order in which they end."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.arrived: list[Arrival] = []
        self._framing = settings.framing()
        self._journeys: dict[int, _Journey] = {}
        self._small = _Pool()
        self._large = _Pool() if settings.tracks > 1 else self._small
        self._pools = list(dict.fromkeys([self._small, self._large]))
        self._flights: dict[Track, dict[int, _Flight]] = {self.tracks[0]: {}}  # by lane
        self._earlier_rounds = dict.fromkeys(range(settings.tracks), 0)  # of past epochs
        self._has_forgotten: set[Track] = set()

    def expect(self, number: int, in_order: bool) -> None:
        packet = IncomingPacket(self._framing, number)
        self._want(self._journeys.setdefault(number, _Journey(packet, number, in_order)))

    def forget(self, numbers: list[int]) -> None:
        """Their lanes are freed as soon as the rounds on their way have ended."""
        for journey in filter(None, (self._journeys.pop(number, None) for number in numbers)):
            journey.is_forgotten = True
            journey.waiting = 0
            for pool in self._pools:
                pool.file(journey)
        for track, flights in self._flights.items():
            for lane in [lane for lane, flight in flights.items() if flight.journey.is_forgotten]:
                track.decoder.drop(lane)
                self._has_forgotten.add(track)
                self.has_work = True

    def restart(self, now: float) -> None:
        for track in self.tracks:
            self._earlier_rounds[track.number] += track.round + 1
            track.decoder.restart(0, 0, now)
            if track in self._has_forgotten:
                self._free_lanes(track)
                self._release_if_empty(track)

    def advance(self, track: Track, pace: Pace, now: float) -> None:
        pool = self._small if track in self._small.tracks else self._large
        self._free_lanes(track)
        self._fill(track, pool, pace, now)
        self._release_if_empty(track)

    def open_tracks(self, pace: Pace, now: float) -> list[Track]:
        opened = []
        for pool in self._pools:
            while self._can_begin(pool, pace) and self._needs_track(pool, pace, now):
                opened.append(track := self._idle_track())
                track.is_busy, track.sent_at, pool.opened_at = True, now, now
                pool.tracks.append(track)
                self._fill(track, pool, pace, now)
        self.has_work = bool(self._has_forgotten) or any(
            self._can_begin(pool, pace) for pool in self._pools
        )
        return opened

    def _want(self, journey: _Journey) -> None:
        journey.waiting = len(journey.packet.wanted)
        is_small = journey.packet.wanted_bytes <= SMALL_BYTES
        (self._small if is_small else self._large).file(journey)
        self.has_work = True

    def _lanes_for(self, pool: _Pool, pace: Pace) -> tuple[int, int]:
        """The most lanes that the pool may use in all, and on one track."""
        lanes, on_a_track, code = self.settings.lanes, self.settings.track_lanes, self.settings.code
        if pool is self._small or not pace.symbol_seconds:
            return lanes, on_a_track
        bits = pace.delay / pace.symbol_seconds * code.derived.capacity
        lanes = min(lanes, max(math.ceil(TRIPS_IN_FLIGHT * bits / code.bits), LEAST_LANES))
        return lanes, min(on_a_track, math.ceil(lanes / LEAST_TRACKS))

    def _can_begin(self, pool: _Pool, pace: Pace) -> bool:
        return pool.is_wanted and pool.lanes < self._lanes_for(pool, pace)[0]

    def _needs_track(self, pool: _Pool, pace: Pace, now: float) -> bool:
        if len(pool.tracks) >= self.settings.tracks // len(self._pools):
            return False
        if len(pool.tracks) >= PROMPT_TRACKS and now - pool.opened_at < pace.delay / PROMPT_TRACKS:
            return False
        _, track_lanes = self._lanes_for(pool, pace)
        return not any(
            len(self._flights[track]) < track_lanes
            and pace.delay + track.decoder.asked * pace.symbol_seconds
            < now - track.sent_at + SHORT_WAIT
            for track in pool.tracks
        )

    def _idle_track(self) -> Track:
        if (track := next((track for track in self.tracks if not track.is_busy), None)) is None:
            decoder = RoundDecoder(self.settings, self.tracks[0].decoder)
            self.tracks.append(track := Track(len(self.tracks), decoder))
            self._flights[track] = {}
        return track

    def _release_if_empty(self, track: Track) -> None:
        if not self._flights[track]:
            track.is_busy = False
            for pool in self._pools:
                pool.tracks = [other for other in pool.tracks if other is not track]

    def _fill(self, track: Track, pool: _Pool, pace: Pace, now: float) -> None:
        if not pool.is_wanted:
            return
        flights, begun, rounds = self._flights[track], {}, self._rounds_of(track)
        free = (lane for lane in range(self._lanes_for(pool, pace)[1]) if lane not in flights)
        while self._can_begin(pool, pace) and (lane := next(free, None)) is not None:
            journey = pool.pop()
            begun[lane] = number = journey.packet.wanted[-journey.waiting]
            journey.waiting -= 1
            flights[lane] = _Flight(number, journey, journey.rounds - rounds)
            journey.began_at = min(journey.began_at, now)
            # A packet that may be overtaken yields to later ones as it goes on.
            journey.rank += not journey.in_order
            journey.lanes += 1
            pool.lanes += 1
            pool.file(journey)
        if begun:
            track.decoder.begin(begun, now)

    def _free_lanes(self, track: Track) -> None:
        """Take the messages of this track that have ended, or were dropped."""
        pool = self._small if track in self._small.tracks else self._large
        flights, rounds = self._flights[track], self._rounds_of(track)
        self._has_forgotten.discard(track)
        if not (lanes := track.decoder.idle_among(flights)):
            return
        pool.lanes -= len(lanes)
        self.has_work |= pool.is_wanted
        ended = {lane: flights.pop(lane) for lane in lanes}
        lanes = [lane for lane in lanes if not ended[lane].journey.is_forgotten]
        decoded, outcomes = track.decoder.take_lanes(lanes)
        self.done += len(lanes)
        self._fresh.append((decoded, outcomes))
        for lane, message, outcome in zip(lanes, decoded, outcomes.tolist(), strict=True):
            journey = ended[lane].journey
            journey.lanes -= 1
            journey.rounds = max(journey.rounds, ended[lane].rounds + rounds)
            pool.file(journey)
            self._end(journey, ended[lane].number, message, *outcome[:3])

    def _end(
        self, journey: _Journey, number: int, message: Limbs, risk: float, uses: int, status: int
    ) -> None:
        packet, epsilon = journey.packet, self.settings.code.epsilon
        journey.uses += uses
        journey.risk += risk if status == Status.DECODED else 1.0
        # A message that was guessed at the length limit is decoded, but not sure.
        packet.is_damaged |= not (status == Status.DECODED and is_sure(risk, epsilon))
        if packet.put(number, message):
            self._want(journey)
        elif packet.complete:
            del self._journeys[packet.number]
            risk = 1.0 if packet.is_lost else min(journey.risk, 1.0)
            costs = journey.uses, journey.rounds, packet.is_damaged, risk, journey.began_at
            self.arrived.append(Arrival(packet.number, packet.data, *costs))

    def _rounds_of(self, track: Track) -> int:
        return self._earlier_rounds[track.number] + track.round + 1
