"""The relay as the launcher's child. For a trace, it reports every round."""

import time
from typing import Any

from channel.machine import Relay
from ejscode.channels.true_channel import TrueChannel
from ejslink.roles.launched import Launcher
from ejslink.roles.live import Steering
from protocol.transport.service import Service


def serve(launcher: Launcher) -> dict[str, Any]:
    orders = launcher.orders
    true_channel = TrueChannel.from_fields(orders["true_channel"])
    relay = Relay(true_channel, orders["key"], orders["timeout"], time.perf_counter)
    relay.log = [] if orders["traced"] else None

    def report_rounds() -> None:
        if relay.log:
            launcher.tell(rounds=relay.log)
            relay.log = []

    service = Service(relay, launcher.join_ring(relay.role), report_rounds)
    if orders.get("live"):
        use = {"true_channel": lambda fields: relay.use(TrueChannel.from_fields(fields))}
        Steering(launcher, service, relay, use)
    service.run()
    faults = {"dropped_frames": relay.dropped, "lost_frames": service.lost}
    return {"transitions": relay.transitions.tolist(), **faults}
