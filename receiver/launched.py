"""The receiver as the launcher's child. It reports what it decoded."""

import os
from pathlib import Path
from typing import Any

from ejscode.support.arrays import Limbs, Table
from ejslink.roles.launched import Launcher
from protocol.ring import Role
from protocol.settings import Settings
from receiver.destination import Destination
from receiver.packets import PacketService
from receiver.service import ReceiverService


def serve(launcher: Launcher) -> dict[str, Any]:
    orders = launcher.orders
    settings = Settings.from_fields(orders["settings"], launcher.custom_scheme())
    output = None if orders["output"] is None else Path(os.fsdecode(orders["output"]))
    destination = Destination(settings, orders["count"], output)
    if orders.get("live"):
        PacketService(destination, launcher).run()
        return {}

    def report_decoded(decoded: Limbs, outcomes: Table) -> None:
        progress = destination.progress()
        launcher.tell(decoded=decoded.tobytes(), outcomes=outcomes.tobytes(), progress=progress)

    timing = orders["resend_after"], orders["timeout"]
    service = ReceiverService(
        destination,
        launcher.join_ring(Role.RECEIVER),
        *timing,
        report_decoded,
        orders["symbol_seconds"],
    )
    service.run()
    return {**service.report(), "complete": destination.delivery.complete}
