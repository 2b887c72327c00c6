"""The packets of a live link, from `send` until their replies are given."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field

from ejscode.payloads.packets import MAX_PACKET_BYTES
from ejscode.support import units
from ejscode.support.errors import InputError
from ejscode.support.system import clock
from ejslink.experiments.packet_log import EndedPacket, Outcome
from protocol.pipe import Arrival

Bytes = bytes | bytearray | memoryview
# Past either of these a packet is refused, so that an overload cannot use up the memory.
MAX_WAITING_PACKETS, MAX_WAITING_BYTES = 2**17, 2**28
OVERLOADED = (
    f"the link is overloaded: it holds at most {MAX_WAITING_PACKETS:,} packets and "
    f"{MAX_WAITING_BYTES >> 20} MiB that have no reply yet. Wait for some replies."
)


@dataclass(frozen=True)
class Reply:
    """What the receiver made of one packet.

    `length` is the channel uses of its messages, and `rounds` the round trips that it took, one
    after another. `seconds` run from `send` to the reply. `damaged` says that the receiver knows
    `data` to be unreliable: the length failed its check, or a message was unfinished or guessed.

    `risk` bounds the chance that `data` is wrong all the same. It is the sum over the packet's
    messages, and at most 1. If the channel model is wrong, only the bound of a tag holds.
    """

    data: bytes
    length: int
    rounds: int
    seconds: float
    number: int
    damaged: bool
    risk: float = 1.0


@dataclass(eq=False)
class Packet:
    """Bytes to convey. `reply` completes on the session's event loop."""

    data: bytes
    sent_at: float = field(default_factory=clock.perf_counter)
    reply: Future[Reply] = field(default_factory=Future)
    number: int = -1  # until the session has taken it
    timeout: float | None = None  # seconds from `sent_at`, after which it is withdrawn
    in_order: bool = True  # whether its reply waits for the earlier packets that are in order
    is_patient: bool = False  # whether it goes on waiting after the link's own timeout

    @classmethod
    def of(cls, data: Bytes, timeout: object = None) -> "Packet":
        """Check what a user gave."""
        sent_at = clock.perf_counter()
        if not isinstance(data, Bytes):
            hint = " Encode the text first." if isinstance(data, str) else ""
            raise InputError(f"a packet must be bytes, not {type(data).__name__}.{hint}")
        if (size := memoryview(data).nbytes) > MAX_PACKET_BYTES:
            raise InputError(
                f"a packet can have at most {MAX_PACKET_BYTES:,} bytes, not {size:,}. "
                "Split it, or use `ejslink.send` for a file."
            )
        seconds = None if timeout is None else units.time_limit("--timeout", timeout)
        return cls(bytes(data), sent_at, timeout=seconds)


class Unanswered:
    """The packets that have no reply yet. `announce` is told of each one as it ends."""

    def __init__(self, origin: float, announce: Callable[[EndedPacket], None]) -> None:
        self._origin, self._announce = origin, announce
        self.count = 0  # the number of the next packet
        self.travelling: dict[int, Packet] = {}  # those that the receiver has yet to decode
        self.impatient = 0  # how many travelling packets the link's timeout would end
        self._in_order: OrderedDict[int, Packet] = OrderedDict()
        self._early: dict[int, Arrival] = {}  # decoded, but behind an earlier packet
        self._timers: dict[int, asyncio.TimerHandle] = {}
        self._bytes = 0

    def __len__(self) -> int:
        return len(self.travelling) + len(self._early)

    def add(self, packet: Packet, expire: Callable[[Packet], None]) -> None:
        """Number the packet. `expire` is called when its own timeout has passed."""
        packet.number, self.count = self.count, self.count + 1
        self.travelling[packet.number] = packet
        self._bytes += len(packet.data)
        self.impatient += not packet.is_patient
        if packet.in_order:
            self._in_order[packet.number] = packet
        if packet.timeout is not None:
            left = packet.sent_at + packet.timeout - clock.perf_counter()
            timer = asyncio.get_running_loop().call_later(left, expire, packet)
            self._timers[packet.number] = timer

    @property
    def is_overfull(self) -> bool:
        return len(self) > MAX_WAITING_PACKETS or self._bytes > MAX_WAITING_BYTES

    def arrive(self, arrival: Arrival) -> None:
        if (packet := self._land(arrival.number)) is None:
            return
        if packet.in_order:
            self._early[packet.number] = arrival
            self._release()
        else:
            self._reply(packet, arrival)

    def fail(self, packets: list[Packet], outcome: Outcome, error: BaseException | None) -> None:
        """End those of `packets` that have not ended. Without an error, they are cancelled."""
        for packet in packets:
            if self._land(packet.number) is None and self._early.pop(packet.number, None) is None:
                continue
            self._in_order.pop(packet.number, None)
            self._end(packet, outcome, clock.perf_counter() - packet.sent_at, None)
            if error is None:
                packet.reply.cancel()
            else:
                with suppress(InvalidStateError):
                    packet.reply.set_exception(error)
        self._release()

    def _land(self, number: int) -> Packet | None:
        if (packet := self.travelling.pop(number, None)) is not None:
            self.impatient -= not packet.is_patient
        return packet

    def _release(self) -> None:
        while self._in_order and (number := next(iter(self._in_order))) in self._early:
            self._reply(self._in_order.pop(number), self._early.pop(number))

    def _reply(self, packet: Packet, arrival: Arrival) -> None:
        seconds, damaged = clock.perf_counter() - packet.sent_at, arrival.is_damaged
        self._end(packet, "damaged" if damaged else "delivered", seconds, arrival)
        costs = arrival.uses, arrival.rounds, seconds
        reply = Reply(arrival.data, *costs, packet.number, damaged, arrival.risk)
        with suppress(InvalidStateError):  # Its sender has cancelled it.
            packet.reply.set_result(reply)

    def _end(
        self, packet: Packet, outcome: Outcome, seconds: float, arrival: Arrival | None
    ) -> None:
        self._bytes -= len(packet.data)
        if (timer := self._timers.pop(packet.number, None)) is not None:
            timer.cancel()
        ended = EndedPacket(
            number=packet.number,
            time_s=packet.sent_at - self._origin,
            bytes=len(packet.data),
            wait_s=None if arrival is None else max(arrival.began_at - packet.sent_at, 0.0),
            latency_s=seconds,
            uses=None if arrival is None else arrival.uses,
            rounds=None if arrival is None else arrival.rounds,
            risk=None if arrival is None else arrival.risk,
            outcome=outcome,
        )
        self._announce(ended)
