"""A code: everything that both ends must agree on to derive the same γ."""

import math
import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ejscode import defaults
from ejscode.channels.channel import Channel
from ejscode.channels.specs import as_channel
from ejscode.coding.catalogue import SCHEMES, Scheme, look_up
from ejscode.coding.custom import (
    MAX_CUSTOM_SIZE,
    CustomScheme,
    SchemeFunction,
    load_custom,
    names_custom,
)
from ejscode.support import limits
from ejscode.support.errors import InputError
from ejscode.support.limits import whole_number
from ejscode.support.messages import limbs_for

# π* is rounded to this grid, so that its last bits do not depend on the CPU that solved for it.
LAW_GRID = 2.0**-36


@dataclass(frozen=True)
class Derived:
    """Values that come from logarithms. One end computes them, and the other is told."""

    law: tuple[float, ...]
    capacity: float
    confirming: tuple[int, int]
    parameter: float


@dataclass(frozen=True, eq=False)
class Code:
    """A validated choice of channel model, scheme, number of messages and ε."""

    channel: Channel
    scheme: str
    size: int
    epsilon: float
    max_length: int
    derived: Derived
    custom: CustomScheme | None = field(default=None, repr=False)

    @property
    def bits(self) -> float:
        return math.log2(self.size)

    @property
    def limbs(self) -> int:
        return limbs_for(self.size)

    @property
    def builtin(self) -> Scheme | None:
        return None if names_custom(self.scheme) else look_up(self.scheme)[0]

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know about this code."""
        notes, scheme, channel = list(self.channel.notes), self.builtin, self.channel
        if scheme is not None and not scheme.is_proven(channel):
            notes.append(f"{scheme.name} is meant for {scheme.proven_for}; here it has no proof.")
        if math.isinf(channel.c1):
            notes.append("C1 is infinite on this channel, which the paper's proofs exclude.")
            if self.scheme.startswith("maxejs"):
                notes.append(
                    f"{self.scheme} maximises mutual information here until one message passes ½, "
                    "and then confirms it."
                )
        return notes

    def to_fields(self) -> dict[str, Any]:
        """The code as plain values, for frames and files."""
        return {
            "channel": self.channel.name,
            "matrix": self.channel.matrix.tolist(),
            "scheme": self.scheme,
            "size": hex(self.size),
            "epsilon": self.epsilon,
            "max_length": self.max_length,
            "input_distribution": list(self.derived.law),
            "capacity": self.derived.capacity,
            "confirming_inputs": list(self.derived.confirming),
            "parameter": self.derived.parameter,
        }

    @classmethod
    def from_fields(cls, fields: Any, custom: CustomScheme | None = None) -> "Code":
        """The inverse of `to_fields`, for values that may come from anywhere. Loads no code."""
        try:
            channel = Channel(fields["matrix"], name=str(fields["channel"])[:200])
            size = check_size(None, int(fields["size"], 16))
            epsilon, scheme = check_epsilon(fields["epsilon"]), fields["scheme"]
            _check_fit(scheme, channel, size, epsilon)
            max_length = whole_number("max_length", fields["max_length"], 1, limits.MAX_LENGTH)
            derived = _read_derived(fields, channel)
        except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
            raise InputError(f"the code's settings are not valid: {error}") from None
        own = custom if names_custom(scheme) else None
        return cls(channel, scheme, size, epsilon, max_length, derived, own)


def make_code(
    channel: object = defaults.CHANNEL,
    scheme: str | SchemeFunction = defaults.SCHEME,
    *,
    bits: int | None = None,
    size: int | None = None,
    epsilon: float = defaults.EPSILON,
    max_length: int | None = None,
) -> Code:
    """Check a user's choices and complete them.

    >>> make_code("bsc:0.11", "ghbz", bits=4).size
    16
    """
    model, size, epsilon = as_channel(channel), check_size(bits, size), check_epsilon(epsilon)
    needed = math.log2(size) / model.capacity if model.capacity > 0 else math.inf
    if needed > limits.MAX_LENGTH:
        amount = f"only {model.capacity:.2g} bits" if model.capacity > 1e-15 else "zero"
        raise InputError(
            f"--channel {model.name} has capacity {amount}, so no message can get through. "
            "Choose a channel whose rows differ."
        )
    if not (isinstance(scheme, str) or callable(scheme)):
        raise InputError(f"--scheme must be a name or a function, not {type(scheme).__name__}.")
    custom = load_custom(scheme) if callable(scheme) or names_custom(scheme) else None
    name = str(scheme) if custom is None else custom.name
    _check_fit(name, model, size, epsilon)
    if max_length is None:
        generous = 20 * (needed - math.log2(epsilon) / model.capacity) + 1000
        max_length = min(int(generous), limits.MAX_LENGTH)
    max_length = whole_number("--max-length", max_length, 1, limits.MAX_LENGTH)
    parameter = None if custom else look_up(name)[1]
    derived = Derived(
        law=tuple((np.round(model.input_distribution / LAW_GRID) * LAW_GRID).tolist()),
        capacity=model.capacity,
        confirming=model.confirming_inputs,
        parameter=confirmation_threshold(size, epsilon) if parameter is None else parameter,
    )
    return Code(model, name, size, epsilon, max_length, derived, custom)


def confirmation_threshold(size: int, epsilon: float) -> float:
    """ρ̃ = 1 − 1/(1 + max(log M, log 1/ε)), above which Theorem 1 asks for EJS ≥ ρ̃·C1.

    >>> confirmation_threshold(2**15, 1e-3)
    0.9375
    """
    return 1 - 1 / (1 + max(math.log2(size), -math.log2(epsilon)))


def check_size(bits: int | None, size: int | None) -> int:
    if size is None:
        return 1 << whole_number(
            "--bits", defaults.BITS if bits is None else bits, 1, limits.MAX_BITS
        )
    if bits is not None:
        raise InputError("give --bits or --size, not both.")
    return whole_number("--size", size, 2, 2**limits.MAX_BITS)


def check_epsilon(epsilon: object) -> float:
    if isinstance(epsilon, numbers.Real) and limits.MIN_EPSILON <= float(epsilon) < 0.5:
        return float(epsilon)
    raise InputError(
        f"--epsilon must be at least {limits.MIN_EPSILON:g} and below 0.5, not {epsilon!r}."
    )


def _check_fit(name: str, channel: Channel, size: int, epsilon: float) -> None:
    if not names_custom(name):
        if (obstacle := look_up(name)[0].obstacle(channel, size, epsilon)) is not None:
            raise InputError(obstacle)
    elif size > MAX_CUSTOM_SIZE:
        raise InputError(
            f"a scheme of your own gets the posterior as a plain vector, so it takes at most "
            f"{MAX_CUSTOM_SIZE} messages. Lower --bits, or use one of {', '.join(SCHEMES)}."
        )


def _read_derived(fields: Any, channel: Channel) -> Derived:
    law = tuple(float(share) for share in fields["input_distribution"])
    if len(law) != channel.inputs or not (min(law) >= 0 and abs(sum(law) - 1) < 1e-6):
        raise InputError("input_distribution is not a law on the inputs.")
    yes, no = (
        whole_number("confirming_inputs", symbol, 0, channel.inputs - 1)
        for symbol in fields["confirming_inputs"]
    )
    capacity, parameter = float(fields["capacity"]), float(fields["parameter"])
    if yes == no or not (0 < capacity <= 8.001 and 0 <= parameter <= 1):
        raise InputError("capacity, confirming_inputs or parameter is out of range.")
    return Derived(law, capacity, (yes, no), parameter)
