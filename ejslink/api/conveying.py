"""The functions that convey messages: in this process, or over three.

The launcher is imported only when it is needed, so `simulate` works beside a user's protocol.py.
"""

import warnings
from typing import Unpack, cast

from ejscode.coding.custom import SchemeFunction
from ejscode.settings.code import CHANNEL, EPSILON, SCHEME
from ejslink import settings
from ejslink.api.keywords import (
    FilePath,
    LatencyKeywords,
    Real,
    RunKeywords,
    SendKeywords,
    SimulateKeywords,
    Whole,
    arguments,
    public,
)
from ejslink.experiments.collector import Collector
from ejslink.experiments.experiment import plan_simulation
from ejslink.reports.results import LatencyResult, Result


@public(settings.SIMULATE)
def simulate(
    channel: object = CHANNEL,
    scheme: str | SchemeFunction = SCHEME,
    *,
    bits: Whole | None = None,
    size: Whole | None = None,
    epsilon: Real = EPSILON,
    count: Whole | None = None,
    seed: Whole | None = None,
    message: Whole | None = None,
    **options: Unpack[SimulateKeywords],
) -> Result:
    """Convey `count` random messages, or `text`, in this process.

    >>> result = simulate("bec:0.5", "sed", bits=100, count=1000, seed=1)
    >>> result.errors, round(result.rate, 2)
    (0, 0.5)
    """
    experiment = plan_simulation(arguments(locals()))
    from ejslink.experiments.simulation import run_simulation

    result = run_simulation(collector := Collector(experiment))
    for warning in collector.warnings:
        warnings.warn(warning, stacklevel=3)
    return result


@public(settings.RUN)
def run(
    channel: object = CHANNEL,
    scheme: str | SchemeFunction = SCHEME,
    *,
    bits: Whole | None = None,
    size: Whole | None = None,
    epsilon: Real = EPSILON,
    count: Whole | None = None,
    seed: Whole | None = None,
    **options: Unpack[RunKeywords],
) -> Result:
    """Convey `count` random messages, or `text`, over three processes.

    For one seed the records are those of `simulate`. Ctrl-C raises `Interrupted`.

    >>> run("bsc:0.11", "sed", text="hello", seed=1).text
    'hello'
    """
    given = arguments(locals())
    from ejslink.launcher import blocking, plans

    return blocking.run_blocking(plans.plan_run(given))


@public(settings.RUN)
async def run_async(
    channel: object = CHANNEL,
    scheme: str | SchemeFunction = SCHEME,
    *,
    bits: Whole | None = None,
    size: Whole | None = None,
    epsilon: Real = EPSILON,
    count: Whole | None = None,
    seed: Whole | None = None,
    **options: Unpack[RunKeywords],
) -> Result:
    """`run` as a coroutine. Cancelling it ends the three processes."""
    given = arguments(locals())
    from ejslink.launcher import plans

    return await plans.plan_run(given).run()


@public(settings.SEND)
def send(
    file: FilePath,
    output: FilePath,
    channel: object = CHANNEL,
    scheme: str | SchemeFunction = SCHEME,
    *,
    bits: Whole | None = None,
    size: Whole | None = None,
    epsilon: Real = settings.SEND["epsilon"].default,
    seed: Whole | None = None,
    **options: Unpack[SendKeywords],
) -> Result:
    """Carry `file` through the channel to `output`, with `epsilon` as the whole file's budget.

    If the checksum fails, this raises `VerificationError` and leaves `output` as it was.
    """
    given = arguments(locals())
    if options.get("text") is not None or options.get("count") is not None:
        raise TypeError("send() takes neither text nor count")
    from ejslink.launcher import blocking, plans

    return blocking.run_blocking(plans.plan_send(file, output, given))


@public(settings.LATENCY)
def latency(
    channel: object = CHANNEL,
    scheme: str | SchemeFunction = SCHEME,
    *,
    bits: Whole | None = None,
    size: Whole | None = None,
    epsilon: Real = EPSILON,
    count: Whole | None = None,
    seed: Whole | None = None,
    output: FilePath | None = None,
    **options: Unpack[LatencyKeywords],
) -> LatencyResult:
    """`run`, with each round split into its parts and set beside a bare ring's.

    With `packet_rate`, it offers packets to a live link instead, and times each from when it was
    due. `count` is then packets, and `bits` and `lanes` default as in `open_link`.
    """
    given = arguments(locals())
    from ejslink.launcher import blocking, plans

    if settings.LoadSettings.are_in(given):
        from ejslink.live.load import Load

        result = blocking.run_blocking(Load(given, output))
    else:
        result = blocking.run_blocking(plans.plan_latency(output, given))
    plans.save_latency(result, output)
    return cast(LatencyResult, result)
