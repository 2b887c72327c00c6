"""The transmitter as the launcher's child. It reports what it sent."""

import time
from typing import Any

from ejscode.payloads.contents import OutgoingFile
from ejscode.payloads.packets import OutgoingPackets
from ejscode.payloads.sources import Mask
from ejslink.roles.launched import Launcher
from ejslink.roles.live import Handlers, Steering
from protocol.frames import BadFrameError
from protocol.settings import Settings
from protocol.transport.service import Service
from transmitter.encoder import Encoder, Payload
from transmitter.machine import Transmitter

PACKET_SECONDS = 1.0


def serve(launcher: Launcher) -> dict[str, Any]:
    orders, custom = launcher.orders, launcher.custom_scheme()
    # The settings that count are the announced ones. These load the kernels before any deadline.
    expected = Settings.from_fields(orders["settings"], custom)
    if orders.get("live"):
        return _serve_packets(launcher, expected)
    file = None if orders["file"] is None else OutgoingFile(open(orders["file"], "rb"))  # noqa: PTH123, SIM115
    payload = Payload(orders["key"], orders["text"], file)
    Encoder(expected, payload.messages(expected))
    wiring = launcher.join_ring(Transmitter.role)
    transmitter = Transmitter(payload, custom, orders["timeout"], time.perf_counter)

    def report_sent() -> None:
        for batch in transmitter.take_batches():
            launcher.tell(sent=batch.sent.tobytes())

    Service(transmitter, wiring, report_sent).run()
    return {"dropped_frames": transmitter.dropped}


def _serve_packets(launcher: Launcher, settings: Settings) -> dict[str, Any]:
    def await_packet(number: int) -> None:
        """The receiver's request can overtake the packet, which comes by pipe."""
        while number >= packets.count:
            if not steering.obey(PACKET_SECONDS):
                raise BadFrameError("feedback that asks for a packet that is not here")

    mask = Mask(settings.code.size, settings.shared_key)
    mask.hide(0, [0])  # This loads its kernel.
    packets = OutgoingPackets(mask, await_packet)
    Encoder(settings, packets)
    wiring, timeout = launcher.join_ring(Transmitter.role), launcher.orders["timeout"]
    payload = Payload(packets=packets)
    transmitter = Transmitter(payload, settings.code.custom, timeout, time.perf_counter)
    service = Service(transmitter, wiring)
    handlers: Handlers = {
        "packet": lambda numbered: packets.add(*numbered),
        "forget": packets.forget,
        "count": packets.skip_to,
    }
    steering = Steering(launcher, service, transmitter, handlers)
    service.run()
    return {}
