"""The transmitter as the launcher's child. It reports what it sent."""

import os
import time
from typing import Any

from ejscode.payloads.contents import OutgoingFile
from ejslink.roles.launched import Launcher
from protocol.settings import Settings
from protocol.transport.service import Service
from transmitter.encoder import Encoder, Payload
from transmitter.machine import Transmitter


def serve(launcher: Launcher) -> dict[str, Any]:
    orders, custom = launcher.orders, launcher.custom_scheme()
    file = None if orders["file"] is None else OutgoingFile(os.fdopen(orders["file"], "rb"))
    payload = Payload(orders["key"], orders["text"], file)
    # The settings that count are the announced ones. These load the kernels before any deadline.
    expected = Settings.from_fields(orders["settings"], custom)
    Encoder(expected, payload.messages(expected))
    wiring = launcher.join_ring()
    transmitter = Transmitter(payload, custom, orders["timeout"], time.perf_counter)

    def report_sent() -> None:
        for batch in transmitter.take_batches():
            launcher.tell(sent=batch.sent.tobytes())

    Service(transmitter, wiring, report_sent).run()
    return {"dropped_frames": transmitter.dropped}
