"""The relay as the launcher's child. It reports its counts, and for a trace every round."""

import time
from typing import Any

from channel.machine import Relay
from ejscode.channels.true_channel import TrueChannel
from ejslink.roles.launched import LaunchedService, Launcher
from protocol import pipe

# The counts of large alphabets are reported less often, to stay within this many bytes a second.
COUNTED_BYTES = 2**20


class LaunchedRelay(LaunchedService):
    machine: Relay

    def __init__(self, launcher: Launcher, task: pipe.RelayTask) -> None:
        true_channel = TrueChannel.from_fields(task.true_channel)
        relay = Relay(true_channel, task.key, launcher.start.timeout, time.perf_counter)
        relay.log = [] if task.is_traced else None
        super().__init__(relay, launcher, task.is_live)
        self._counted, self._counted_uses, self._count_at = relay.transitions.copy(), 0, 0.0

    def obey(self, order: pipe.Order) -> None:
        if isinstance(order, pipe.UseNoise):
            self._report_counts()
            self.machine.use(TrueChannel.from_fields(order.true_channel))
        super().obey(order)

    def on_chores(self, now: float) -> None:
        relay = self.machine
        if relay.log:
            self.launcher.tell(pipe.Traced(relay.log))
            relay.log = []
        if relay.is_supervised and (now >= self._count_at or self.wiring.stop.is_set()):
            self._count_at = now + self._counted.nbytes / COUNTED_BYTES
            self._report_counts()

    def _report_counts(self) -> None:
        if (relay := self.machine).uses > self._counted_uses:
            self.launcher.tell(pipe.Counted((relay.transitions - self._counted).tobytes()))
            self._counted, self._counted_uses = relay.transitions.copy(), relay.uses


def serve(launcher: Launcher, task: pipe.RelayTask) -> dict[str, Any]:
    (service := LaunchedRelay(launcher, task)).run()
    faults = {"dropped_frames": service.machine.dropped, "lost_frames": service.lost}
    return {"transitions": service.machine.transitions.tolist(), **faults}
