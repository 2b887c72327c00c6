"""One packet's rounds, from the frames that really carried it.

The symbols are read off the forward frames. A copy of the receiver then takes the same outputs,
which gives the posterior after every round at no cost to the real one.
"""

import asyncio
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ejscode.coding.stepper import Stepper
from ejscode.kernels.state import SIZE_FIELD, Status
from ejscode.payloads.packets import STRIDE, MaskedFraming, header
from ejscode.payloads.sources import Mask
from ejscode.support.errors import EjslinkError
from ejscode.support.messages import to_integers, to_limbs
from ejscode.support.system import clock
from ejslink.live.frames import Backlog, Frame
from ejslink.live.session import LiveSession, Packet, Reply
from ejslink.web.events import Feed
from protocol.settings import Settings

MAX_EXPLAINED_BYTES = 1024
KEPT_FRAMES, KEPT_BYTES = 100_000, 3 * 2**20
LEADERS, SHOWN_SYMBOLS, SHOWN_DIGITS = 6, 96, 64
INPUTS, OUTPUTS = ("inputs", "input_blocks"), ("outputs", "output_blocks")

Round = dict[str, Any]


def reply_fields(reply: Reply) -> dict[str, Any]:
    return vars(reply) | {"data": reply.data.hex()}


@dataclass
class _Message:
    """How far one message has come in one epoch."""

    epoch: int
    place: int  # in its packet
    value: int = 0
    stepper: Stepper | None = None  # only while there is a posterior to follow
    round: int = 0
    step: int = 0
    inputs: list[int] | None = None  # of the round that is on its way


class Replay:
    """Turns the frames of one packet into `round` events."""

    def __init__(self, settings: Settings, packet: Packet, is_flip: NDArray[np.bool_]) -> None:
        self._settings, self._packet, self._is_flip = settings, packet, is_flip
        self._messages: dict[int, _Message] = {}
        self._idle_steppers: list[Stepper] = []

    def concerns(self, frame: Frame) -> bool:
        is_forward = frame.kind in INPUTS + OUTPUTS
        return is_forward and bool((frame.rows["number"] // STRIDE == self._packet.number).any())

    def take(self, frame: Frame) -> Iterator[Round]:
        for number, step, symbols in _blocks(frame):
            if number // STRIDE != self._packet.number or not symbols:
                continue
            message = self._messages.get(number)
            # After a role's restart, the messages that were in flight begin again in a new epoch.
            if step == 0 and frame.kind in INPUTS and (not message or message.epoch != frame.epoch):
                place = number % STRIDE // (SIZE_FIELD if self._settings.first_bytes else 1)
                message = self._messages[number] = _Message(frame.epoch, place)
                yield self._begin(number, message)
            if message is None or (message.epoch, message.step) != (frame.epoch, step):
                continue  # a frame that was sent again
            if frame.kind in INPUTS:
                message.inputs = symbols
            elif message.inputs is not None:
                yield self._advance(number, message, message.inputs, symbols)

    def _begin(self, number: int, message: _Message) -> Round:
        code, key, data = self._settings.code, self._settings.shared_key, self._packet.data
        if not code.family.has_posterior:
            return self._describe(number, message, [], [])
        length = header(len(data))
        message.value = to_integers(MaskedFraming(code.size, key).cut(length + data, number))[0]
        message.stepper = self._idle_steppers.pop() if self._idle_steppers else Stepper(code, key)
        message.stepper.begin(number, message.value)
        return self._describe(number, message, [], []) | {
            "data": self._unmasked(number, message.value),
            "is_header": (message.place + 1) * (code.size.bit_length() - 1) <= 8 * len(length),
        }

    def _advance(self, number: int, message: _Message, sent: list[int], heard: list[int]) -> Round:
        message.round, message.step = message.round + 1, message.step + len(heard)
        message.inputs = None
        if (stepper := message.stepper) is not None:
            stepper.receive(heard)
        described = self._describe(number, message, sent, heard)
        if stepper is not None and stepper.status != Status.OPEN:
            self._idle_steppers.append(stepper)
            message.stepper = None
        return described

    def _describe(self, number: int, message: _Message, sent: list[int], heard: list[int]) -> Round:
        flips = self._is_flip[sent, heard]
        described = {
            "message": message.place,
            "round": message.round,
            "step": message.step,
            "uses": len(sent),
            "flipped": int(flips.sum()),
            "sent": sent[:SHOWN_SYMBOLS],
            "heard": heard[:SHOWN_SYMBOLS],
            "flips": np.flatnonzero(flips[:SHOWN_SYMBOLS]).tolist(),
        }
        if (stepper := message.stepper) is None:
            return described
        leaders = [
            {
                "data": self._unmasked(number, value),
                "probability": 2.0**logarithm,
                "is_sent": value == message.value,
            }
            for value, logarithm in stepper.leaders(LEADERS)
        ]
        return described | {"doubt": stepper.residual, "leaders": leaders}

    def _unmasked(self, number: int, value: int) -> str:
        """The bits of the packet that this value of a message stands for, in hex."""
        code = self._settings.code
        mask = Mask(code.size, self._settings.shared_key)
        (bits,) = mask.reveal(number, to_limbs([value], code.limbs))
        return f"{bits:0{-(-mask.block_bits // 4)}x}"[:SHOWN_DIGITS]


def _blocks(frame: Frame) -> Iterator[tuple[int, int, list[int]]]:
    """Each lane's message number, step and symbols."""
    end, symbols = 0, frame.fields.get("symbols")
    for number, step, symbol_or_count in frame.rows.tolist():
        if symbols is None:
            yield number, step, [symbol_or_count]
        else:
            end += symbol_or_count
            yield number, step, symbols[end - symbol_or_count : end].tolist()


class Explanation:
    """Sends a packet, and publishes its rounds as they pass, until a newer one takes its place."""

    def __init__(self, session: LiveSession, feed: Feed, packet: Packet) -> None:
        self._session, self._feed, self._packet = session, feed, packet
        self._events: list[bytes] = []
        self._room = KEPT_BYTES
        feed.explanation = self._events
        self._publish("explaining", {"data": packet.data.hex(), "time_s": feed.now})

    async def run(self) -> None:
        session, packet = self._session, self._packet
        backlog = Backlog(KEPT_FRAMES, session.origin)
        try:
            await session.add_reader(backlog)
        finally:
            packet.sent_at = clock.perf_counter()
            session.send(packet)
        if packet.reply.cancelled():  # Its sender hung up before the link had it.
            session.withdraw(packet)
        outcome = asyncio.wrap_future(packet.reply)
        async with asyncio.TaskGroup() as group:
            following = group.create_task(self._follow(backlog))
            both: list[asyncio.Future[Any]] = [outcome, following]
            await asyncio.wait(both, return_when=asyncio.FIRST_COMPLETED)
            await session.remove_reader(backlog)
        (ending,) = await asyncio.gather(outcome, return_exceptions=True)
        told: dict[str, Any] = {"cut": not following.result()}
        if isinstance(ending, Reply):
            told["reply"] = reply_fields(ending)
        else:
            told["error"] = ending.args[0] if ending.args else "its sender withdrew it."
        self._publish("explained", told)

    async def _follow(self, backlog: Backlog) -> bool:
        """Returns whether every round was published."""
        replay = Replay(self._session.announced, self._packet, self._feed.is_flip)
        while (found := backlog.take()) is not None:
            if self._room <= 0 or self._feed.explanation is not self._events:
                return False
            if isinstance(found, Future):
                await asyncio.wrap_future(found)
            elif replay.concerns(found):
                try:
                    # The first round may have to compile the copy of the receiver.
                    rounds = await asyncio.to_thread(list, replay.take(found))
                except (ValueError, EjslinkError):  # The copy has lost step with the real one.
                    return False
                for each in rounds:
                    self._publish("round", each)
            else:
                await asyncio.sleep(0)
        return not backlog.missed

    def _publish(self, name: str, data: object) -> None:
        if self._feed.explanation is self._events:
            self._events.append(self._feed.publish(name, data))
            self._room -= len(self._events[-1])
