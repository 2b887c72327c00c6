"""One recorded message, worked out again from its outputs and compared with the record."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ejscode.coding.stepper import Stepper
from ejscode.kernels.state import Status
from ejscode.support.messages import to_hex
from ejscode.traces.reader import TracedMessage
from ejscode.traces.writer import TraceSettings

# This allows for a tool that rounds numbers. One changed output moves the residual far more.
RESIDUAL_TOLERANCE = 1e-9


class Difference(NamedTuple):
    """A key of a message's line that is not as it should be. `step` indexes x and y."""

    message: int
    step: int
    field: str
    recorded: object
    replayed: object
    description: str


def stepper_for(settings: TraceSettings) -> Stepper:
    return Stepper(settings.code, settings.shared_key, settings.shared_epsilon)


def rounds(stepper: Stepper, message: TracedMessage) -> Iterator[Sequence[int]]:
    """Begin the message, and yield each round's recorded outputs for the caller to pass on.

    It ends where the receiver stops, or at a round that is cut short or not in the alphabet.
    """
    stepper.begin(message.number, message.sent)
    while count := stepper.plan():
        outputs = message.symbols.y[stepper.step : stepper.step + count]
        if len(outputs) < count or _first_stray(stepper, outputs) is not None:
            return
        yield outputs


def _first_stray(stepper: Stepper, outputs: Sequence[int]) -> int | None:
    alphabet = stepper.code.channel.outputs
    return next((at for at, output in enumerate(outputs) if not 0 <= output < alphabet), None)


def differences(stepper: Stepper, message: TracedMessage) -> list[Difference]:
    """The first input that differs, if any, and the first thing that differs about the end."""
    inputs = []
    for outputs in rounds(stepper, message):
        inputs += stepper.inputs()
        stepper.receive(outputs)
    found = (next(_inputs(inputs, message), None), next(_ending(stepper, message), None))
    return [difference for difference in found if difference is not None]


def _inputs(inputs: list[int], message: TracedMessage) -> Iterator[Difference]:
    for step, (recorded, replayed) in enumerate(zip(message.symbols.x, inputs, strict=False)):
        if recorded != replayed:
            words = f"x is {recorded}, but the transmitter sends {replayed}"
            yield Difference(message.number, step, "x", recorded, replayed, words)


def _ending(stepper: Stepper, message: TracedMessage) -> Iterator[Difference]:
    number, taken, size = message.number, stepper.step, stepper.code.size
    outputs, last = message.symbols.y, max(taken - 1, 0)
    if stepper.status == Status.OPEN:
        if (stray := _first_stray(stepper, outputs)) is not None:
            words = (
                f"y is {outputs[stray]}, but outputs are 0 to {stepper.code.channel.outputs - 1}"
            )
            yield Difference(number, stray, "y", outputs[stray], None, words)
        words = "the outputs end here, but the receiver has not stopped"
        yield Difference(number, taken, "length", message.length, None, words)
    if taken != message.length:
        words = f"the length is {message.length}, but the receiver stops after {taken}"
        yield Difference(number, last, "length", message.length, taken, words)
    decoded, residual = stepper.decision()
    for field, old, new in (
        ("status", message.status.name.lower(), stepper.status.name.lower()),
        ("decoded", to_hex(message.decoded, size), to_hex(decoded, size)),
    ):
        if old != new:
            words = f"{field} is {old}, but the receiver finds {new}"
            yield Difference(number, last, field, old, new, words)
    if not math.isclose(message.residual, residual, rel_tol=RESIDUAL_TOLERANCE):
        words = f"residual is {message.residual:.10g}, but the receiver finds {residual:.10g}"
        yield Difference(number, last, "residual", message.residual, residual, words)
    for field, values in vars(message.symbols).items():
        if values is not None and len(values) != taken:
            words = f"{field} has {len(values)} entries, but the receiver stops after {taken}"
            yield Difference(number, min(len(values), taken), field, len(values), taken, words)
