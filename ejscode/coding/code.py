"""A code: everything that both ends must agree on to derive the same γ."""

import copy
import hashlib
import math
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ejscode.channels.channel import Channel
from ejscode.channels.specs import as_channel
from ejscode.coding.advice import length_notes
from ejscode.coding.catalogue import ASK_PYTHON, Scheme, family_of, look_up
from ejscode.coding.custom import MAX_CUSTOM_SIZE, CustomScheme, load_custom, names_custom
from ejscode.kernels.family import Family, Terms
from ejscode.kernels.state import is_sure
from ejscode.reading.priors import read_weights
from ejscode.settings.code import CHANNEL, SCHEME, CodeSettings
from ejscode.support import limits
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError, blaming
from ejscode.support.json_files import check_version
from ejscode.support.limits import whole_number
from ejscode.support.messages import limbs_for

# π* is rounded to this grid, so that its last bits do not depend on the CPU that solved for it.
LAW_GRID = 2.0**-36
# The format version in which each key of `Code.to_fields` came. A reader of an earlier version
# would overlook the key, so a file that holds it must be marked with this version.
FORMAT_OF = {
    **dict.fromkeys(("channel", "matrix", "scheme", "size", "epsilon", "max_length"), 1),
    **dict.fromkeys(("input_distribution", "capacity", "confirming_inputs", "parameter"), 1),
    **dict.fromkeys(("prior", "at_limit"), 2),
    **dict.fromkeys(("cost", "max_cost", "takes_runs", "scheme_version"), 3),
}
NEWEST_FORMAT = max(FORMAT_OF.values())


@dataclass(frozen=True)
class Derived:
    """Values that need a logarithm, and so may differ by CPU. One end tells them to the other."""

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
    prior: Floats | None = field(default=None, repr=False)
    takes_runs: bool = False  # whether a user's function takes `runs`, even if it is not loaded
    scheme_version: int = 1  # A stored code keeps the rules under which it was made.
    _: KW_ONLY
    epsilon: float
    max_length: int
    at_limit: str = "fail"
    cost: tuple[float, ...] | None = None
    max_cost: float | None = None

    def __post_init__(self) -> None:
        if self.custom is not None and self.custom.takes_runs != self.takes_runs:
            raise InputError(
                f"{self.custom.name} is not the scheme of this session, whose first parameter is "
                f"{'' if self.takes_runs else 'not '}`runs`."
            )

    @property
    def bits(self) -> float:
        return math.log2(self.size)

    @cached_property
    def information(self) -> float:
        """The bits that a message carries: log₂ M, or the prior's entropy."""
        return self.bits if self.prior is None else entropy_of(self.prior)

    @property
    def limbs(self) -> int:
        return limbs_for(self.size)

    @property
    def builtin(self) -> Scheme | None:
        return _builtin(self.scheme)

    @property
    def compiled(self) -> Scheme | None:
        """The scheme that the kernels call, or None for a user's function of the vector."""
        return ASK_PYTHON if self.takes_runs else self.builtin

    @property
    def has_deadline(self) -> bool:
        """Whether `max_length` is below its default, so that messages may really reach it."""
        default = _default_max_length(self.scheme, self.size, self.epsilon, self.derived.capacity)
        return self.max_length < default

    @cached_property
    def family(self) -> Family:
        return family_of(self.scheme)

    def terms(self, is_sized: bool = False) -> Terms:
        told = self.derived
        agreed = np.array(told.law), told.capacity, told.confirming, told.parameter
        return Terms(self.channel.matrix, *agreed, self.size, is_sized, self.scheme_version)

    @property
    def longest_block(self) -> int:
        """A bound on the symbols of one block, or 0 if the scheme never sends one."""
        return self.max_length if self.family.sends_blocks or self.custom is not None else 0

    @cached_property
    def format_version(self) -> int:
        """The earliest format version that has every setting that this code uses."""
        return max(FORMAT_OF[name] for name in self.to_fields())

    def check_payload(self, payload: str) -> None:
        if self.prior is not None and payload != "random":
            raise InputError(
                f"--prior is for random messages. The messages of a {payload} are masked, so they "
                "are equally likely. Leave it out."
            )

    def identity(self) -> list[object]:
        """All that decides the records, besides the channel and the scheme."""
        prior = [] if self.prior is None else [hashlib.sha256(self.prior.tobytes()).hexdigest()]
        return [hex(self.size), *self.numbers(with_defaults=False).values(), *prior]

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know about this code."""
        notes, scheme, channel = list(self.channel.notes), self.builtin, self.channel
        if scheme is not None and not scheme.is_proven(channel):
            notes.append(f"{scheme.name} is meant for {scheme.proven_for}; here it has no proof.")
        likely = self.size if self.prior is None else max(round(2**self.information), 2)
        notes += length_notes(self.scheme, channel, likely, self.epsilon)
        if self.prior is not None:
            notes.append(
                f"The prior has an entropy of {self.information:.4g} bits, which the rate counts "
                f"instead of log M = {self.bits:.4g}."
            )
        if math.isinf(channel.c1) and not self.family.sends_blocks:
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
            item.name: list(value) if isinstance(value, tuple) else value
            for item in PLAIN_FIELDS
            if (value := getattr(self, item.name)) != item.default or with_defaults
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
            **({} if self.prior is None else {"prior": self.prior.tolist()}),
            **({"takes_runs": True} if self.takes_runs else {}),
            **({"scheme_version": self.scheme_version} if self.scheme_version > 1 else {}),
        }

    def to_announcement(self) -> dict[str, Any]:
        """`to_fields`, in a form that a role of any earlier release refuses rather than misreads.

        Roles that know only versions 1 and 2 check no version. They do refuse a scheme that they
        were not started with, and print its name. So they are shown a decoy, named with advice.
        """
        plain = self.to_fields()
        if self.format_version <= 2:
            return plain
        # The decoy must be of the other kind: a name with a colon passes for a user's function.
        advice = f"of a newer release{':' if self.builtin else ';'} upgrade ejslink"
        decoy = {"scheme": advice, "size": "0x2", "prior": None}
        actual = {name: plain.get(name) for name in decoy}
        return plain | decoy | {"version": self.format_version, "actual": actual}

    @classmethod
    def from_fields(cls, stored: Any, custom: CustomScheme | None = None) -> "Code":
        """The inverse of `to_fields` and `to_announcement`, for any values. Loads no code."""
        try:
            if "version" in stored and "actual" in stored:
                check_version(stored, NEWEST_FORMAT)
                stored = {**stored, **stored["actual"]}
            channel = Channel(stored["matrix"], name=str(stored["channel"])[:200])
            plain = {item.name: stored.get(item.name, item.default) for item in PLAIN_FIELDS}
            for name in ("epsilon", "max_length", "scheme", "size"):
                if stored.get(name) is None:
                    raise KeyError(name)
            chosen, scheme = CodeSettings(size=int(stored["size"], 16), **plain), stored["scheme"]
            channel = channel.with_cost(chosen.cost, chosen.max_cost)
            takes_runs = stored.get("takes_runs") is True and names_custom(scheme)
            _check_fit(scheme, channel, chosen.messages, chosen, takes_runs)
            derived = _read_derived(stored, channel)
            newest = _newest_version(scheme, derived.capacity, chosen.epsilon)
            version = whole_number("scheme_version", stored.get("scheme_version", 1), 1, newest)
            prior = None if stored.get("prior") is None else np.array(stored["prior"], np.float64)
            _check_prior(prior, scheme, chosen.messages, chosen.epsilon)
        except KeyError as error:
            raise InputError(f"the code's settings are not valid: {error} is missing.") from None
        except (TypeError, AttributeError, ValueError, OverflowError) as error:
            raise InputError(f"the code's settings are not valid: {error}") from None
        own = custom if names_custom(scheme) else None
        rest = own, prior, takes_runs, version
        return cls(channel, scheme, chosen.messages, derived, *rest, **_plain(chosen))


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


def read_problem(settings: CodeSettings) -> tuple[Channel, int, Floats | None]:
    """The model, M and the prior. The model's notes include those on reading the prior."""
    with blaming("--channel"):
        model = as_channel(settings.channel, settings.reading)
    if settings.cost is not None or settings.max_cost is not None:
        max_cost = model.max_cost if settings.max_cost is None else settings.max_cost
        model = model.with_cost(settings.cost or model.given_costs, max_cost)
    if settings.prior is None:
        return model, settings.messages, None
    with blaming("--prior"):
        prior, notes = read_weights(settings.prior)
    model = copy.copy(model)
    model.notes = (*model.notes, *notes)
    size = len(prior) if settings.bits is None and settings.size is None else settings.messages
    _check_prior(prior, SCHEME, size, settings.epsilon)
    return model, size, prior


def entropy_of(prior: Floats) -> float:
    weights = prior[prior > 0]
    return -math.fsum((weights * np.log2(weights)).tolist())


def build_code(settings: CodeSettings) -> Code:
    """Read the channel and the scheme, check that they fit together, and complete the rest."""
    model, size, prior = read_problem(settings)
    scheme, epsilon = settings.scheme, settings.epsilon
    settings = replace(settings, cost=model.given_costs, max_cost=model.max_cost)
    needed = math.log2(size) / model.capacity if model.capacity > 0 else math.inf
    if needed > limits.MAX_LENGTH:
        amount = f"only {model.capacity:.2g} bits" if model.capacity > 1e-15 else "zero"
        raise InputError(
            f"--channel {model.name} has capacity {amount}, so no message can get through. "
            + ("Raise --max-cost." if model.is_limited else "Choose a channel whose rows differ.")
        )
    if not (isinstance(scheme, str) or callable(scheme)):
        raise InputError(f"--scheme must be a name or a function, not {type(scheme).__name__}.")
    custom = load_custom(scheme) if callable(scheme) or names_custom(scheme) else None
    name = str(scheme) if custom is None else custom.name
    _check_prior(prior, name, size, epsilon)
    takes_runs = custom is not None and custom.takes_runs
    _check_fit(name, model, size, settings, takes_runs)
    if settings.max_length is None:
        generous = _default_max_length(name, size, epsilon, model.capacity)
        settings = replace(settings, max_length=generous)
    parameter = None if custom else look_up(name)[1]
    derived = Derived(
        law=tuple((np.round(model.input_distribution / LAW_GRID) * LAW_GRID).tolist()),
        capacity=model.capacity,
        confirming=model.affordable_confirming_inputs,
        parameter=confirmation_threshold(size, epsilon) if parameter is None else parameter,
    )
    version = _newest_version(name, model.capacity, epsilon)
    return Code(model, name, size, derived, custom, prior, takes_runs, version, **_plain(settings))


def _builtin(name: str) -> Scheme | None:
    """The catalogue's row, or None for a user's function."""
    return None if names_custom(name) else look_up(name)[0]


def _newest_version(name: str, capacity: float, epsilon: float) -> int:
    return scheme.version(capacity, epsilon) if (scheme := _builtin(name)) else 1


def _default_max_length(scheme: str, size: int, epsilon: float, capacity: float) -> int:
    generous = family_of(scheme).default_limit(math.log2(size), -math.log2(epsilon), capacity)
    return int(min(generous, limits.MAX_LENGTH))


def confirmation_threshold(size: int, epsilon: float) -> float:
    """ρ̃ = 1 − 1/(1 + max(log M, log 1/ε)), above which Theorem 1 asks for EJS ≥ ρ̃·C1.

    >>> confirmation_threshold(2**15, 1e-3)
    0.9375
    """
    return 1 - 1 / (1 + max(math.log2(size), -math.log2(epsilon)))


def _check_fit(
    name: str, channel: Channel, size: int, settings: CodeSettings, takes_runs: bool
) -> None:
    if scheme := _builtin(name):
        if (obstacle := scheme.obstacle(channel, size, settings.epsilon)) is not None:
            raise InputError(obstacle)
    elif size > MAX_CUSTOM_SIZE and not takes_runs:
        raise InputError(
            f"a scheme of your own gets the posterior as a plain vector, so it takes at most "
            f"{MAX_CUSTOM_SIZE} messages. Lower --bits, or write it for `runs`, as in "
            "examples/halves.py, which works at any size."
        )
    if settings.at_limit == "guess" and not family_of(name).has_posterior:
        raise InputError(
            f"{name} has no posterior to guess from. Leave out --at-limit, or use --scheme blocks."
        )


def _check_prior(prior: Floats | None, scheme: str, size: int, epsilon: float) -> None:
    if prior is None:
        return
    if prior.ndim != 1 or not (prior.min() >= 0 and abs(prior.sum() - 1) < 1e-9):
        raise InputError("--prior is not a list of probabilities.")
    if len(prior) != size:
        raise InputError(
            f"--prior has {len(prior):,} weights, but there are {limits.describe_number(size)} "
            "messages. Leave out --bits and --size."
        )
    if (builtin := _builtin(scheme)) and not builtin.takes_prior:
        raise InputError(
            f"{scheme} takes no --prior: it needs equally likely messages. Use --scheme lookahead."
        )
    if is_sure(math.fsum(np.delete(prior, prior.argmax())), epsilon):
        raise InputError(
            f"--prior already gives message {prior.argmax()} a probability of 1−ε or more, "
            "so there is nothing to send. Lower --epsilon."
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
    scheme = _builtin(fields["scheme"])
    most = 1.0 if scheme is None or scheme.parameter is None else scheme.parameter[1]
    if yes == no or not (0 < capacity <= 8.001 and 0 <= parameter <= most):
        raise InputError("capacity, confirming_inputs or parameter is out of range.")
    return Derived(law, capacity, (yes, no), parameter)
