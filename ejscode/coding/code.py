"""A code: everything that both ends must agree on to derive the same γ."""

import math
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields, replace
from typing import Any

import numpy as np

from ejscode.channels.channel import Channel
from ejscode.channels.specs import as_channel
from ejscode.coding.catalogue import SCHEMES, Scheme, look_up
from ejscode.coding.custom import (
    MAX_CUSTOM_SIZE,
    CustomScheme,
    load_custom,
    names_custom,
)
from ejscode.settings.code import CHANNEL, SCHEME, CodeSettings
from ejscode.support import limits
from ejscode.support.errors import InputError, blaming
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
    derived: Derived
    custom: CustomScheme | None = field(default=None, repr=False)
    _: KW_ONLY
    epsilon: float
    max_length: int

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

    def numbers(self, with_defaults: bool = True) -> dict[str, Any]:
        """The plain settings. Frames and keys leave out a default, which older releases assume."""
        return {
            item.name: getattr(self, item.name)
            for item in PLAIN_FIELDS
            if with_defaults or getattr(self, item.name) != item.default
        }

    def to_fields(self) -> dict[str, Any]:
        """The code as plain values, for frames and files."""
        return {
            "channel": self.channel.name,
            "matrix": self.channel.matrix.tolist(),
            "scheme": self.scheme,
            "size": hex(self.size),
            **self.numbers(with_defaults=False),
            "input_distribution": list(self.derived.law),
            "capacity": self.derived.capacity,
            "confirming_inputs": list(self.derived.confirming),
            "parameter": self.derived.parameter,
        }

    @classmethod
    def from_fields(cls, stored: Any, custom: CustomScheme | None = None) -> "Code":
        """The inverse of `to_fields`, for values that may come from anywhere. Loads no code."""
        try:
            channel = Channel(stored["matrix"], name=str(stored["channel"])[:200])
            plain = {item.name: stored.get(item.name, item.default) for item in PLAIN_FIELDS}
            if any(value is None or value is MISSING for value in plain.values()):
                raise InputError("one is missing.")
            chosen, scheme = CodeSettings(size=int(stored["size"], 16), **plain), stored["scheme"]
            _check_fit(scheme, channel, chosen.messages, chosen.epsilon)
            derived = _read_derived(stored, channel)
        except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
            raise InputError(f"the code's settings are not valid: {error}") from None
        own = custom if names_custom(scheme) else None
        return cls(channel, scheme, chosen.messages, derived, own, **_plain(chosen))


# The settings that a code holds as they were given: its fields that go by keyword only.
PLAIN_FIELDS = [item for item in fields(Code) if item.kw_only]


def _plain(settings: CodeSettings) -> dict[str, Any]:
    return {item.name: getattr(settings, item.name) for item in PLAIN_FIELDS}


def make_code(channel: object = CHANNEL, scheme: object = SCHEME, **more: object) -> Code:
    """A short way to `build_code`.

    >>> make_code("bsc:0.11", "ghbz", bits=4).size
    16
    """
    return build_code(CodeSettings(channel, scheme, **more))  # type: ignore[arg-type]


def read_model(settings: CodeSettings) -> Channel:
    with blaming("--channel"):
        return as_channel(settings.channel, settings.reading)


def build_code(settings: CodeSettings) -> Code:
    """Read the channel and the scheme, check that they fit together, and complete the rest."""
    model, scheme = read_model(settings), settings.scheme
    size, epsilon = settings.messages, settings.epsilon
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
    if settings.max_length is None:
        generous = 20 * (needed - math.log2(epsilon) / model.capacity) + 1000
        settings = replace(settings, max_length=min(int(generous), limits.MAX_LENGTH))
    parameter = None if custom else look_up(name)[1]
    derived = Derived(
        law=tuple((np.round(model.input_distribution / LAW_GRID) * LAW_GRID).tolist()),
        capacity=model.capacity,
        confirming=model.confirming_inputs,
        parameter=confirmation_threshold(size, epsilon) if parameter is None else parameter,
    )
    return Code(model, name, size, derived, custom, **_plain(settings))


def confirmation_threshold(size: int, epsilon: float) -> float:
    """ρ̃ = 1 − 1/(1 + max(log M, log 1/ε)), above which Theorem 1 asks for EJS ≥ ρ̃·C1.

    >>> confirmation_threshold(2**15, 1e-3)
    0.9375
    """
    return 1 - 1 / (1 + max(math.log2(size), -math.log2(epsilon)))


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
