"""How a launched session is wired, and what each role is told."""

import math
import os
from dataclasses import dataclass, replace

from ejscode.coding.code import Code
from ejscode.kernels.state import FRAME_SYMBOLS
from ejscode.support.seeds import Stream, stream_key
from ejslink.experiments.experiment import Experiment
from ejslink.settings import LinkSettings
from protocol.pipe import ReceiverTask, RelayTask, Task, TransmitterTask
from protocol.ring import Role
from protocol.settings import Settings
from protocol.transport.emulation import Hop, Pace


@dataclass(frozen=True)
class LinkPlan:
    feedback: str
    lanes: int
    transport: str | None  # None for ipc where that is possible
    forward: Hop
    backward: Hop
    timeout: float
    pin: bool

    def hop(self, role: Role) -> Hop:
        """The emulated hop on which a role speaks."""
        return {Role.CHANNEL: self.forward, Role.RECEIVER: self.backward}.get(role, Hop())

    @property
    def longest_trip(self) -> float:
        return self.forward.longest(self.lanes) + self.backward.longest(0)

    def deadline(self, code: Code) -> float:
        """The timeout, plus the time that the emulated delay and symbol rate may take."""
        symbols = min(self.lanes * code.longest_block, FRAME_SYMBOLS)
        return self.timeout + 4 * self.longest_trip + symbols / self.forward.symbol_rate


def plan_link(settings: LinkSettings) -> LinkPlan:
    """Jitter goes to the hops that have a delay, or else to the forward one."""
    rate = settings.symbol_rate or math.inf
    forward = Hop(settings.delay, settings.jitter, settings.loss, rate)
    backward = Hop(settings.feedback_delay, settings.jitter, settings.loss)
    if backward.delay == 0:
        backward = replace(backward, jitter=0.0)
    elif forward.delay == 0:
        forward = replace(forward, jitter=0.0)
    joined = settings.feedback, settings.lanes, settings.transport
    return LinkPlan(*joined, forward, backward, settings.timeout, settings.pin)


def session_settings(experiment: Experiment, link: LinkPlan, timed: bool = False) -> Settings:
    code, key = experiment.code, stream_key(experiment.seed, Stream.SHARED)
    # A user's scheme may return a block at any time, and a live link cannot start afresh for it.
    blocks = experiment.is_live and code.custom is not None
    framing = link.feedback, link.lanes, timed, blocks, experiment.first_bytes
    return Settings(code, key, experiment.payload.name, *framing)


def write_tasks(experiment: Experiment, link: LinkPlan, settings: Settings) -> dict[Role, Task]:
    fields, seed = settings.to_fields(), experiment.seed
    output = None if experiment.output is None else os.fsencode(experiment.output)
    pace = Pace.of([link.forward, link.backward], link.lanes)
    return {
        Role.TRANSMITTER: TransmitterTask(
            fields, stream_key(seed, Stream.MESSAGES), experiment.text
        ),
        Role.CHANNEL: RelayTask(
            experiment.true_channel.to_fields(),
            stream_key(seed, Stream.NOISE),
            is_traced=experiment.trace is not None,
            is_live=experiment.is_live,
        ),
        Role.RECEIVER: ReceiverTask(
            fields, experiment.count, output, pace, experiment.early_messages
        ),
    }
