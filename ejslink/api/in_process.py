"""The functions that convey messages, and the encoding function on its own."""

import os
from dataclasses import replace
from typing import TypedDict, Unpack

from numpy.typing import ArrayLike

from ejscode import defaults
from ejscode.channels.channel import Channel
from ejscode.channels.specs import ReadOptions, as_channel
from ejscode.coding.code import make_code
from ejscode.coding.custom import SchemeFunction
from ejscode.support.arrays import Integers
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_COUNT, whole_number
from ejscode.support.seeds import Stream, choose_seed, stream_key
from ejscode.theory.divergences import probabilities
from ejslink.experiments.collector import Collector
from ejslink.experiments.experiment import Experiment, plan
from ejslink.reports.results import Result


class Options(TypedDict, total=False):
    """Further keywords, each like the command-line option of that name."""

    text: str | None
    true_channel: object
    max_length: int | None
    trace: str | os.PathLike[str] | None
    per_message: bool | None


def read_channel(
    source: object, *, transpose: bool = False, header: bool | None = None, smooth: float = 0.0
) -> Channel:
    """A `Channel` from a SPEC, a file, a matrix or an object with a `transition_matrix`.

    >>> read_channel("[0.9 0.2; 0.1 0.8]", transpose=True).matrix.tolist()
    [[0.9, 0.1], [0.2, 0.8]]
    """
    return as_channel(source, ReadOptions(transpose, header, smooth))


def plan_simulation(
    channel: object, scheme: str | SchemeFunction, message: int | None, **options: object
) -> Experiment:
    if message is None:
        return plan(channel, scheme, default_count=defaults.SIMULATED_COUNT, **options)  # type: ignore[arg-type]
    if options.get("text") is not None or options.get("seed") is None:
        raise InputError("--message reruns a random message: give the run's --seed, and no --text.")
    experiment = plan(channel, scheme, default_count=1, **options)  # type: ignore[arg-type]
    return replace(experiment, first=whole_number("--message", message, 0, MAX_COUNT - 1))


def simulate(
    channel: object = defaults.CHANNEL,
    scheme: str | SchemeFunction = defaults.SCHEME,
    *,
    bits: int | None = None,
    size: int | None = None,
    epsilon: float = defaults.EPSILON,
    count: int | None = None,
    seed: int | None = None,
    message: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Convey `count` random messages, or `text`, in this process.

    >>> result = simulate("bec:0.5", "sed", bits=100, count=1000, seed=1)
    >>> result.errors, round(result.rate, 2)
    (0, 0.5)
    """
    from ejslink.experiments.simulation import run_simulation

    common = {"bits": bits, "size": size, "epsilon": epsilon, "count": count, "seed": seed}
    return run_simulation(Collector(plan_simulation(channel, scheme, message, **common, **options)))


def encoding_function(
    channel: object,
    scheme: str | SchemeFunction,
    rho: ArrayLike,
    *,
    epsilon: float = defaults.EPSILON,
    seed: int | None = None,
) -> Integers:
    """γ: the input that `scheme` gives each message when the posterior is `rho`.

    `seed` fixes the draw of a randomised scheme. `two-phase`, `optimal` and K-ary `sed` use
    `epsilon`.

    >>> encoding_function("bsc:0.11", "sed", [0.2, 0.5, 0.3]).tolist()
    [1, 0, 1]
    """
    from ejscode.coding import stepper

    posterior = probabilities("rho", rho, 1)
    if len(posterior) < 2:
        raise InputError("rho needs at least two messages.")
    code = make_code(channel, scheme, size=len(posterior), epsilon=epsilon)
    return stepper.encoding_function(code, posterior, stream_key(choose_seed(seed), Stream.SHARED))
