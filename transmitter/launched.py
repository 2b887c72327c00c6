"""The transmitter as the launcher's child. It reports what it sent, or takes packets to send."""

import time
from typing import Any

from ejscode.payloads.contents import OutgoingFile
from ejscode.payloads.packets import OutgoingPackets
from ejslink.roles.launched import LaunchedService, Launcher
from protocol import pipe
from protocol.settings import Settings
from transmitter.encoder import Payload, RoundEncoder
from transmitter.machine import Transmitter


class LaunchedTransmitter(LaunchedService):
    machine: Transmitter

    def __init__(self, launcher: Launcher, task: pipe.TransmitterTask) -> None:
        settings = Settings.from_fields(task.settings, custom := launcher.custom_scheme())
        self._packets = OutgoingPackets(settings.framing()) if settings.kind.is_live else None
        file = None if task.file is None else OutgoingFile(open(task.file, "rb"))  # noqa: PTH123, SIM115
        payload = Payload(task.key, task.text, file, self._packets)
        # Load the kernels before any deadline runs. The real encoder follows the announcement.
        RoundEncoder(settings, payload.messages(settings))
        machine = Transmitter(payload, custom, launcher.start.timeout, time.perf_counter)
        super().__init__(machine, launcher, settings.kind.is_live)

    def obey(self, order: pipe.Order) -> None:
        match order:
            case pipe.SendPacket(number, data) if self._packets is not None:
                self._packets.add(number, data)
            case pipe.ForgetPackets(numbers, count) if self._packets is not None:
                self._packets.forget(numbers, count)
            case _:
                super().obey(order)

    def on_chores(self, now: float) -> None:
        for batch in self.machine.take_batches():
            self.launcher.tell(pipe.Sent(batch.sent.tobytes()))


def serve(launcher: Launcher, task: pipe.TransmitterTask) -> dict[str, Any]:
    (service := LaunchedTransmitter(launcher, task)).run()
    return {"dropped_frames": service.machine.dropped}
