"""How a launched session is wired, and what each role is told."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

from ejscode.coding.code import Code
from ejscode.kernels.state import FRAME_SYMBOLS
from ejscode.support.seeds import Stream, stream_key
from ejslink.experiments.experiment import Experiment
from ejslink.settings import LinkSettings
from protocol.ring import Role
from protocol.settings import Settings
from protocol.transport import emulation
from protocol.transport.emulation import resend_time


@dataclass(frozen=True)
class Link:
    feedback: str
    lanes: int
    transport: str | None  # None for ipc where that is possible
    forward: emulation.Path
    backward: emulation.Path
    timeout: float
    pin: bool

    def path(self, role: Role) -> emulation.Path:
        """The emulated path on which a role speaks."""
        paths = {Role.CHANNEL: self.forward, Role.RECEIVER: self.backward}
        return paths.get(role, emulation.Path())

    @property
    def longest_trip(self) -> float:
        return self.forward.longest(self.lanes) + self.backward.longest(0)


def make_link(settings: LinkSettings) -> Link:
    """Jitter goes to the paths that have a delay, or else to the forward one."""
    rate = settings.symbol_rate or math.inf
    forward = emulation.Path(settings.delay, settings.jitter, settings.loss, rate)
    backward = emulation.Path(settings.feedback_delay, settings.jitter, settings.loss)
    if backward.delay == 0:
        backward = replace(backward, jitter=0.0)
    elif forward.delay == 0:
        forward = replace(forward, jitter=0.0)
    joined = settings.feedback, settings.lanes, settings.transport
    return Link(*joined, forward, backward, settings.timeout, settings.pin)


def session_settings(experiment: Experiment, link: Link, timed: bool) -> Settings:
    key = stream_key(experiment.seed, Stream.SHARED)
    return Settings(experiment.code, key, experiment.payload, link.feedback, link.lanes, timed)


def deadline(link: Link, code: Code) -> float:
    """The timeout, which does not count the delay that was asked for."""
    symbols = min(link.lanes * code.longest_block, FRAME_SYMBOLS)
    return link.timeout + 4 * link.longest_trip + symbols / link.forward.symbol_rate


def write_orders(
    experiment: Experiment, link: Link, settings: Settings
) -> dict[Role, dict[str, Any]]:
    """The receiver is told nothing about the messages or the noise."""
    return {
        Role.TRANSMITTER: {
            "settings": settings.to_fields(),
            "key": stream_key(experiment.seed, Stream.MESSAGES),
            "text": experiment.text,
            "file": None,  # how to open it, which depends on how the process is started
        },
        Role.CHANNEL: {
            "true_channel": experiment.true_channel.to_fields(),
            "key": stream_key(experiment.seed, Stream.NOISE),
            "traced": experiment.trace is not None,
        },
        Role.RECEIVER: {
            "settings": settings.to_fields(),
            "count": experiment.count,
            "output": None if experiment.output is None else os.fsencode(experiment.output),
            "resend_after": resend_time([link.forward, link.backward], link.lanes),
            "symbol_seconds": 1 / link.forward.symbol_rate,
        },
    }
