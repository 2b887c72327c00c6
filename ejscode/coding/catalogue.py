"""The built-in schemes: where each runs, and what the paper proves of it."""

import difflib
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from ejscode.adaptive.family import ADAPTIVE, ARQ
from ejscode.blocks.family import BLOCKS
from ejscode.channels.channel import Channel
from ejscode.kernels.family import RUNS, Family
from ejscode.kernels.state import LEAST_OVERSPEND
from ejscode.settings.code import SCHEME
from ejscode.support.errors import InputError
from ejscode.support.limits import describe_number
from ejscode.support.units import exact
from ejscode.theory import control

# An exact search scores up to inputs^M functions, each at a cost of one term an output.
SEARCH_WORK = 2**21
# On a BSC so many messages are equally likely that larger searches stay quick.
BSC_SEARCH_SIZE = 32

RATE = "rate"
RATE_ON_AVERAGE = "rate, averaged over the draw"
BOTH = "rate and reliability"

# Says what a scheme needs, given the channel, M and ε; or None if it can run.
Requirement = Callable[[Channel, int, float], str | None]


class Inputs(Enum):
    """How often a scheme sends each input, which decides the limits on cost that it can keep."""

    ANY = auto()
    OPTIMAL = auto()  # as π* says
    UNIFORM = auto()


def _binary(channel: Channel, size: int, epsilon: float) -> str | None:
    return None if channel.inputs == 2 else f"two inputs, and this channel has {channel.inputs}"


def _bsc(channel: Channel, size: int, epsilon: float) -> str | None:
    return None if channel.is_bsc else "a binary symmetric channel"


def largest_search(channel: Channel) -> int:
    """The most messages that an exact search takes on this channel."""
    if channel.is_bsc:
        return BSC_SEARCH_SIZE
    return max(size for size in range(64) if channel.inputs**size * channel.outputs <= SEARCH_WORK)


def _small(channel: Channel, size: int, epsilon: float) -> str | None:
    most = largest_search(channel)
    if size <= most:
        return None
    return f"at most {most} messages on this channel, not {describe_number(size)}"


def crossover_of(channel: Channel) -> float:
    return float(channel.matrix[0].min())


def _solvable(channel: Channel, size: int, epsilon: float) -> str | None:
    if size > control.MAX_SIZE:
        return f"at most {control.MAX_SIZE} messages, not {describe_number(size)}"
    if crossover_of(channel) == 0:
        return "a crossover probability above 0"
    if control.choose_grid(crossover_of(channel), size, epsilon) is None:
        return "fewer states than this crossover, size and ε give"
    return None


def _sed_is_proven(channel: Channel) -> bool:
    return channel.is_kary_symmetric or (channel.inputs == 2 and channel.has_uniform_optimum)


@dataclass(frozen=True)
class Scheme:
    """One row of the catalogue."""

    name: str
    function: str  # its module and name, within `package`
    package: str = "schemes"
    family: Family = RUNS
    by_probability: bool = False
    requirements: tuple[Requirement, ...] = ()
    instead: str = SCHEME
    guarantee: str | None = None  # which parts of the rate–reliability test it is proven to pass
    proven_for: str = "any channel"
    is_proven: Callable[[Channel], bool] = lambda channel: True
    parameter: tuple[float, float] | None = None  # the range of the number after the colon
    usual_parameter: float | None = None
    takes_prior: bool = True
    inputs: Inputs = Inputs.ANY
    # The version of its rules, given C and ε. A correction raises it wherever records change.
    version: Callable[[float, float], int] = lambda capacity, epsilon: 1

    @property
    def path(self) -> str:
        """The function as `pkgutil.resolve_name` takes it."""
        module, name = self.function.split(".")
        return f"ejscode.{self.package}.{module}:{name}"

    def obstacle(self, channel: Channel, size: int, epsilon: float) -> str | None:
        """Why the scheme cannot run here, or None."""
        if channel.is_limited and (lacking := self._overspends(channel)) is not None:
            return (
                f"{self.name} cannot keep --max-cost, since {lacking}. "
                "Use --scheme lookahead, pm or blocks."
            )
        for requirement in self.requirements:
            if (lacking := requirement(channel, size, epsilon)) is not None:
                return f"{self.name} needs {lacking}. Use --scheme {self.instead}."
        return None

    def _overspends(self, channel: Channel) -> str | None:
        if self.inputs == Inputs.ANY:
            return "it chooses its inputs without regard to their cost"
        if self.inputs == Inputs.UNIFORM:
            from ejscode.adaptive.tables import used_inputs  # It imports numba.

            used = used_inputs(channel.matrix, channel.input_distribution)
            if channel.overspend[used].mean() > LEAST_OVERSPEND:
                return "it sends its inputs equally often"
        return None

    def guarantee_on(self, channel: Channel) -> str | None:
        """What is proven on this channel. The paper assumes a finite C1 throughout."""
        if channel.is_limited and self.guarantee == BOTH:
            return None  # The proof of reliability needs the inputs of C1, whatever they cost.
        return self.guarantee if math.isfinite(channel.c1) and self.is_proven(channel) else None


def _median_cut(name: str, function: str, guarantee: str, **more: object) -> Scheme:
    fields = {"requirements": (_binary,), "proven_for": "symmetric binary-input channels", **more}
    return Scheme(
        name,
        f"median.{function}",
        guarantee=guarantee,
        is_proven=lambda channel: channel.is_symmetric_binary,
        **fields,  # type: ignore[arg-type]
    )


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("maxejs", "maxejs.maxejs", by_probability=True, guarantee=BOTH),
        Scheme(
            "blocks",
            "scheme.blocks",
            package="blocks",
            family=BLOCKS,
            parameter=(0, 1e6),
            usual_parameter=8.0,
            inputs=Inputs.OPTIMAL,
            takes_prior=False,
            # Version 1 often never finishes on so weak a channel at so loose an ε.
            version=lambda capacity, epsilon: 2 if capacity < 0.04 and epsilon > 1 / 8 else 1,
        ),
        Scheme(
            "adaptive",
            "scheme.adaptive",
            package="adaptive",
            family=ADAPTIVE,
            inputs=Inputs.UNIFORM,
            parameter=(0, 1e6),
            usual_parameter=8.0,
            takes_prior=False,
        ),
        Scheme(
            "arq",
            "scheme.arq",
            package="adaptive",
            family=ARQ,
            inputs=Inputs.UNIFORM,
            takes_prior=False,
        ),
        Scheme(
            "maxejs-exact",
            "exhaustive.maxejs_exact",
            by_probability=True,
            requirements=(_small,),
            guarantee=BOTH,
        ),
        Scheme("pm", "matching.pm", guarantee=RATE_ON_AVERAGE, inputs=Inputs.OPTIMAL),
        _median_cut("ghbz", "ghbz", RATE),
        _median_cut("bz", "bz", RATE_ON_AVERAGE, requirements=(_bsc,), instead="pm"),
        _median_cut("lambda", "lambda_family", RATE_ON_AVERAGE, parameter=(0.0, 1.0)),
        Scheme(
            "sed",
            "sed.sed",
            by_probability=True,
            guarantee=BOTH,
            proven_for="binary input with uniform π*, and K-ary symmetric channels",
            is_proven=_sed_is_proven,
        ),
        Scheme(
            "sed-exhaustive",
            "exhaustive.sed_exhaustive",
            by_probability=True,
            requirements=(_binary, _small),
            instead="sed",
            guarantee=BOTH,
            proven_for="binary input with uniform π*",
            is_proven=_sed_is_proven,
        ),
        Scheme(
            "sead",
            "median.sead",
            by_probability=True,
            requirements=(_binary,),
            proven_for="the binary symmetric channel",
            is_proven=lambda channel: channel.is_bsc,
        ),
        Scheme("two-phase", "matching.two_phase", parameter=(0.5, 1.0)),
        Scheme(
            "optimal",
            "optimal.optimal",
            by_probability=True,
            requirements=(_bsc, _solvable),
            instead="sed",
            takes_prior=False,
        ),
        Scheme(
            "lookahead",
            "lookahead.lookahead",
            by_probability=True,
            guarantee=BOTH,
            inputs=Inputs.OPTIMAL,
        ),
    )
}
OTHER_NAMES = {"horstein": "pm"}
# What the kernels are given in place of a user's function of `runs`.
ASK_PYTHON = Scheme("python", "python.ask_python", by_probability=True)


def family_of(scheme: object) -> Family:
    """The family of a scheme as the user gave it. Whatever is not built in works on runs.

    >>> family_of("blocks:20").sends_blocks, family_of("mine.py:encode").sends_blocks
    (True, False)
    """
    name, _, rest = scheme.partition(":") if isinstance(scheme, str) else ("", "", "")
    return SCHEMES[name].family if name in SCHEMES and not rest.isidentifier() else RUNS


def look_up(name: str) -> tuple[Scheme, float | None]:
    """Find a scheme, and the number after its colon if it has one.

    >>> scheme, parameter = look_up("lambda:0.8")
    >>> scheme.name, parameter
    ('lambda', 0.8)
    """
    stem, colon, text = name.partition(":")
    scheme = SCHEMES.get(OTHER_NAMES.get(stem, stem))
    if scheme is None:
        close = difflib.get_close_matches(stem.lower(), [*SCHEMES, *OTHER_NAMES], n=1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InputError(
            f"--scheme {name[:60]!r} is unknown.{hint}\n"
            f"Choose from {', '.join(SCHEMES)}, or give your own as file.py:function."
        )
    if not colon and stem != "lambda":
        return scheme, scheme.usual_parameter
    if scheme.parameter is None:
        raise InputError(f"--scheme {stem} takes no number; leave out the colon.")
    least, most = scheme.parameter
    value = math.nan if (number := exact(text)) is None else float(number)
    if not least <= value <= most:
        example = f"{stem}:{scheme.usual_parameter or 0.9:g}"
        raise InputError(
            f"--scheme {stem} takes a number from {least:g} to {most:g}, as in {example}."
        )
    return scheme, value
