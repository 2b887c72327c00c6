"""`ejslink channel`."""

import math
import time
from typing import Annotated

from typer import Option

from ejscode.settings.code import CHANNEL, ReadOptions
from ejscode.settings.record import Given, only
from ejscode.support.errors import blaming
from ejscode.support.seeds import Stream, choose_seed, stream_key
from ejslink.roles.command import RoleSettings, stopping_on_signals
from ejslink.settings import EXPERIMENT, LINK, READING, TRUE_SPEC_HELP, LinkSettings
from ejslink.terminal.options import Json
from protocol.ring import Role
from protocol.transport.emulation import Hop

SETTINGS = only(EXPERIMENT | LINK, "seed", "delay", "jitter", "loss", "symbol_rate") | READING


def channel(
    *,
    spec: Annotated[
        str,
        Option("--channel", "--true-channel", metavar="SPEC", help=f"The noise: {TRUE_SPEC_HELP}"),
    ] = CHANNEL,
    given: Annotated[Given, SETTINGS | RoleSettings.table()],
    json: Json = False,
) -> None:
    """Run the noisy relay alone, between a transmitter and a receiver."""
    from ejscode.channels.true_channel import as_true_channel

    role, link, chosen = RoleSettings.of(given), LinkSettings.of(given), choose_seed(given["seed"])
    with blaming("--true-channel"):
        true_channel = as_true_channel(spec, ReadOptions.of(given))
    hop = Hop(link.delay, link.jitter, link.loss, link.symbol_rate or math.inf)
    with role.wired(Role.CHANNEL, hop) as wiring:
        from channel.machine import Relay
        from ejslink.reports.summary import show_report
        from protocol.transport.service import Service

        relay = Relay(
            true_channel, stream_key(chosen, Stream.NOISE), role.timeout, time.perf_counter
        )
        with stopping_on_signals(wiring):
            (service := Service(relay, wiring)).run()
    fields = {
        "true_channel": true_channel.name,
        "seed": chosen,
        "transitions": relay.transitions.tolist(),
        "link": {"dropped_frames": relay.dropped, "lost_frames": service.lost},
        "notes": list(relay.true_channel.notes),
        "interrupted": not relay.completed,
    }
    show_report(fields, json)
