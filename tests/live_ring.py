"""The ring of a live link in memory. It plays the launcher, and the relay's symbol rate."""

import math
import random

from ejscode.payloads.packets import OutgoingPackets
from ejslink.launcher.link import plan_link, session_settings
from ejslink.launcher.plans import plan_live
from protocol import frames
from protocol.ring import Role
from protocol.transport.emulation import DelayLine, Pace
from receiver.machine import Receiver
from receiver.packets import Packets
from tests.ring import Ring
from transmitter.encoder import Payload
from transmitter.machine import Transmitter


class LiveRing(Ring):
    """Takes the settings of `open_link`. `arrivals` has each packet's `Arrival` and its time."""

    def __init__(self, seed=1, **given):
        experiment, settings = plan_live({"seed": seed, **given})
        self._link = plan_link(settings)
        self._hops = {role: self._link.hop(role) for role in (Role.CHANNEL, Role.RECEIVER)}
        self._line, self._uses = DelayLine(self._hops[Role.CHANNEL], random.Random(0)), 0
        self.unanswered, self.arrivals, self.arrived_at, self.count = {}, {}, {}, 0
        self._wire(session_settings(experiment, self._link), experiment.true_channel, seed, 1e9)

    def offer(self, data, in_order=True, to=(Role.RECEIVER, Role.TRANSMITTER)):
        number, self.count = self.count, self.count + 1
        self.unanswered[number] = data
        for role in to:
            self.tell(role, number, in_order)
        return number

    def tell(self, role, number, in_order=True):
        if role == Role.RECEIVER:
            self.machines[role].schedule.expect(number, in_order)
        else:
            self._outgoing.add(number, self.unanswered[number])
        self.machines[role].resume(self.now)
        self._answer(role, None)

    def withdraw(self, number):
        del self.unanswered[number]
        self.machines[Role.RECEIVER].schedule.forget([number])
        self._outgoing.forget([number], self.count)

    def settle(self, faults=None):
        return self.run(faults, until=lambda: not self.unanswered or self.failures())

    def wait(self, seconds, faults=None):
        end = self.now + seconds
        return self.run(faults, until=lambda: self.now >= end)

    def rounds(self):
        """Each round that the relay has heard."""
        heard = map(frames.unpack, self.heard[Role.CHANNEL])
        return [frame for frame in heard if isinstance(frame, frames.InputBlocks | frames.Inputs)]

    def restart(self, role):
        super().restart(role)
        self.machines[role].is_supervised = True

    def send(self, sender, data):
        if sender == Role.CHANNEL and data is not None:
            relay = self.machines[sender]
            self._line.put(data, max(relay.uses - self._uses, 0), self.now, relay.track)
            self._uses = relay.uses
        else:
            super().send(sender, data, self._link.hop(sender).delay)

    def _step(self):
        if (due := self._line.due) <= min(
            self._next_tick, *[f[0] for f in self._flying[:1]], math.inf
        ):
            self.now = max(due, self.now)
            for data in self._line.take(self.now):
                super().send(Role.CHANNEL, data)
            return
        super()._step()
        schedule = self.machines[Role.RECEIVER].schedule
        while schedule.arrived:
            arrival = schedule.arrived.pop()
            self.arrivals[arrival.number], self.arrived_at[arrival.number] = arrival, self.now
            del self.unanswered[arrival.number]
            self._outgoing.forget([arrival.number], 0)

    def _write_down(self):
        receiver = self.machines[Role.RECEIVER]
        receiver.schedule.take_fresh()
        receiver.resume(self.now)

    def _new_transmitter(self):
        self._outgoing = OutgoingPackets(self.settings.framing())
        for number, data in self.unanswered.items():
            self._outgoing.add(number, data)
        self._outgoing.forget([], self.count)
        return Transmitter(Payload(packets=self._outgoing), None, self.timeout, self._clock)

    def _new_receiver(self):
        schedule = Packets(self.settings)
        for number in self.unanswered:
            schedule.expect(number, True)
        pace = Pace.of(list(self._hops.values()), self.settings.lanes)
        return Receiver(schedule, pace, self.timeout, self._clock, self._epochs.__next__)
