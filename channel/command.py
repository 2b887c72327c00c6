"""`ejslink channel`."""

import time
from typing import Annotated

from typer import Option

from ejscode import defaults
from ejscode.support.seeds import Stream, choose_seed, stream_key
from ejslink.roles.command import RoleOptions, stopping_on_signals
from ejslink.terminal.options import (
    TRUE_SPEC_HELP,
    Delay,
    Jitter,
    Loss,
    MatrixOptions,
    Seed,
    SymbolRate,
)
from protocol.ring import Role
from protocol.transport.emulation import read_path


def channel(
    *,
    spec: Annotated[
        str,
        Option(
            "--channel",
            "--true-channel",
            metavar="SPEC",
            help=f"The noise to add: {TRUE_SPEC_HELP}",
        ),
    ] = defaults.CHANNEL,
    seed: Seed = None,
    delay: Delay = "0",
    jitter: Jitter = "0",
    loss: Loss = "0",
    symbol_rate: SymbolRate = None,
    role: RoleOptions,
    matrix: MatrixOptions,
) -> None:
    """Run the noisy relay alone, between a transmitter and a receiver."""
    true_channel, chosen, timeout = (
        matrix.read_true_channel(spec),
        choose_seed(seed),
        role.timeout_s,
    )
    with role.wired(Role.CHANNEL, read_path("--delay", delay, jitter, loss, symbol_rate)) as wiring:
        from channel.machine import Relay
        from ejslink.reports.summary import show_report
        from protocol.transport.service import Service

        relay = Relay(true_channel, stream_key(chosen, Stream.NOISE), timeout, time.perf_counter)
        with stopping_on_signals(wiring):
            Service(relay, wiring).run()
    fields = {
        "true_channel": true_channel.name,
        "seed": chosen,
        "transitions": relay.transitions.tolist(),
        "link": {"dropped_frames": relay.dropped},
        "notes": list(true_channel.notes),
        "interrupted": not relay.completed,
    }
    show_report(fields, role.json)
