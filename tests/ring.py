"""The three state machines joined in memory, on a clock and a network that tests control."""

import heapq
import itertools
import random
from dataclasses import dataclass

import ejslink
from channel.machine import Relay
from ejscode.channels.true_channel import as_true_channel
from ejscode.coding.code import make_code
from ejscode.coding.report_fields import record_fields
from ejscode.support.seeds import Stream, stream_key
from protocol.ring import Role
from protocol.settings import Settings
from protocol.transport.emulation import Pace
from receiver.destination import InOrder
from receiver.machine import Receiver
from transmitter.encoder import Payload
from transmitter.machine import Transmitter

TICK, HOP, RESEND = 0.02, 0.001, 0.01
MOST_EVENTS = 2_000_000


@dataclass(frozen=True)
class Faults:
    """Each is a probability for each frame."""

    loss: float = 0.0
    duplication: float = 0.0
    lateness: float = 0.0
    restart: float = 0.0
    seed: int = 0


class Ring:
    def __init__(self, seed=1, count=5, text=None, true_channel=None, timeout=30.0, **options):
        link = {key: options.pop(key) for key in ("feedback", "lanes", "timed") if key in options}
        self.seed, self.text, self.options = seed, text, options
        self.count = count if text is None else None
        code, payload = make_code(**options), "random" if text is None else "text"
        settings = Settings(code, stream_key(seed, Stream.SHARED), payload, **link)
        self._wire(settings, as_true_channel(true_channel or code.channel), seed, timeout)

    def _wire(self, settings, true_channel, seed, timeout):
        self.settings, self.true_channel, self.timeout = settings, true_channel, timeout
        self.message_key = stream_key(seed, Stream.MESSAGES)
        self.noise_key = stream_key(seed, Stream.NOISE)
        self.now, self._next_tick = 0.0, 0.0
        self.heard = {role: [] for role in Role}
        self.durable = []  # what the receiver has written down
        self.frozen = set()
        self.machines, self._flying = {}, []
        self._epochs, self._order = itertools.count(1), itertools.count()
        self._faults, self._chance = Faults(), random.Random(0)
        for role in Role:
            self.restart(role)

    def restart(self, role):
        self.machines[role] = getattr(self, f"_new_{role}")()

    def run(self, faults=None, until=None):
        """Run until all three have ended, or `until` is true."""
        if faults is not self._faults:
            self._faults = faults or Faults()
            self._chance = random.Random(self._faults.seed)
        for _ in range(MOST_EVENTS):
            running = [m for role, m in self.machines.items() if role not in self.frozen]
            if all(machine.over for machine in running) or (until is not None and until()):
                return self
            self._step()
        raise AssertionError("the ring never ends")

    def pause(self, seconds):
        """Let time pass in which nothing moves."""
        self.now, self._next_tick = self.now + seconds, self._next_tick + seconds
        self._flying = [(due + seconds, *rest) for due, *rest in self._flying]

    def records(self):
        self._write_down()
        size = self.settings.code.size
        return [record for batch in self.durable for record in record_fields(size, *batch)]

    def simulated(self):
        """What `records` should be."""
        given = {"count": self.count, "text": self.text, "true_channel": self.true_channel}
        records = ejslink.simulate(seed=self.seed, **given, **self.options).records
        return [{key: row[key] for key in row if key != "sent"} for row in records]

    def failures(self):
        return {role: str(m.failure) for role, m in self.machines.items() if m.failure is not None}

    def send(self, sender, data, emulated=0.0):
        if data is None or self._chance.random() < self._faults.loss:
            return
        for _ in range(1 + (self._chance.random() < self._faults.duplication)):
            late = self._chance.random() < self._faults.lateness
            delay = HOP + late * self._chance.choice([3 * HOP, 0.05, 0.5]) * self._chance.random()
            due = self.now + emulated + delay
            heapq.heappush(self._flying, (due, next(self._order), sender, data))

    def _step(self):
        if not self._flying or self._flying[0][0] > self._next_tick:
            self.now, self._next_tick = self._next_tick, self._next_tick + TICK
            self._write_down()
            for role, machine in self.machines.items():
                if not machine.over and role not in self.frozen:
                    self._answer(role, machine.tick(self.now))
            return
        self.now, _, sender, data = heapq.heappop(self._flying)
        role = sender.downstream
        ending = self.machines[Role.RECEIVER].schedule.complete
        if self._chance.random() < self._faults.restart and not ending:
            self.restart(role)
        if not self.machines[role].over and role not in self.frozen:
            self.heard[role].append(data)
            self._answer(role, self.machines[role].receive(data, self.now))

    def _answer(self, role, reply):
        machine = self.machines[role]
        frames, machine.outgoing = [reply, *machine.outgoing], []
        for frame in frames:
            self.send(role, frame)

    def _write_down(self):
        if (fresh := self.machines[Role.RECEIVER].schedule.take_fresh()) is not None:
            self.durable.append(fresh)

    def _clock(self):
        return self.now

    def _new_transmitter(self):
        payload, custom = Payload(self.message_key, self.text), self.settings.code.custom
        return Transmitter(payload, custom, self.timeout, self._clock)

    def _new_channel(self):
        return Relay(self.true_channel, self.noise_key, self.timeout, self._clock)

    def _new_receiver(self):
        schedule = InOrder(self.settings, self.count)
        for batch in self.durable:
            schedule.add(*batch)
        schedule.take_fresh()
        return Receiver(schedule, Pace(RESEND), self.timeout, self._clock, self._epochs.__next__)
