"""The functions that convey messages over three processes."""

import json
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, cast

from ejscode import defaults
from ejscode.coding.custom import SchemeFunction
from ejscode.support.errors import InputError
from ejscode.support.files import check_output, open_input, replacing
from ejslink.api.in_process import Options
from ejslink.experiments.collector import Collector
from ejslink.experiments.experiment import plan
from ejslink.launcher.blocking import run_blocking
from ejslink.launcher.link import Link, LinkOptions, make_link
from ejslink.launcher.session import Session
from ejslink.reports.results import LatencyResult, Result

# Unless told otherwise, a measurement lasts about this long if a round and its ping take ROUND.
LATENCY_SECONDS, ROUND_SECONDS = 4.0, 0.0005
FilePath = str | os.PathLike[str]


class RunOptions(Options, LinkOptions, total=False):
    """Further keywords, each like the command-line option of that name."""


def plan_run(**options: Any) -> Session:
    link = _take_link(options)
    return Session(Collector(plan(default_count=defaults.COUNT, **options)), link)


def plan_send(file: FilePath, output: FilePath, **options: Any) -> Session:
    if options.get("text") is not None or options.get("count") is not None:
        raise TypeError("send() takes neither text nor count")
    options = defaults.complete(options, for_file=True)
    link = _take_link(options)
    check_output("--output", Path(output))
    experiment = replace(plan(default_count=None, **options), file=Path(file), output=Path(output))
    _keep_apart(experiment.trace, file, output)
    # Standard input is read here, in the caller's thread, where Ctrl-C can end the wait.
    return Session(Collector(experiment), link, file=open_input(Path(file)))


def plan_latency(output: FilePath | None, **options: Any) -> Session:
    link = _take_link(options)
    experiment = plan(default_count=None, **options)
    if output is not None:
        check_output("--output", Path(output))
        _keep_apart(experiment.trace, output)
    if experiment.count is None and experiment.text is None:
        code = experiment.code
        length = (code.bits - math.log2(code.epsilon) / 4) / code.derived.capacity
        turns = LATENCY_SECONDS / (ROUND_SECONDS + link.longest_trip) / length
        experiment = replace(experiment, count=link.lanes * math.ceil(turns))
    return Session(Collector(experiment), link, timed=True)


def save_latency(result: Result, output: FilePath | None) -> None:
    if output is not None and isinstance(result, LatencyResult):
        with replacing("--output", Path(output)) as file:
            file.write(json.dumps(result.to_dict(), allow_nan=False).encode() + b"\n")


def _keep_apart(trace: Path | None, *others: FilePath) -> None:
    if trace is not None and os.path.realpath(trace) in map(os.path.realpath, others):
        raise InputError(f"--trace {trace} is already used by this command. Choose another name.")


def _take_link(options: dict[str, Any]) -> Link:
    return make_link(
        **{key: options.pop(key) for key in LinkOptions.__annotations__ & options.keys()}
    )


def run(
    channel: object = defaults.CHANNEL,
    scheme: str | SchemeFunction = defaults.SCHEME,
    *,
    bits: int | None = None,
    size: int | None = None,
    epsilon: float = defaults.EPSILON,
    count: int | None = None,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Convey `count` random messages, or `text`, over three processes.

    For one seed the records are those of `simulate`. Ctrl-C raises `Interrupted`.

    >>> run("bsc:0.11", "sed", text="hello", seed=1).text
    'hello'
    """
    common = {"bits": bits, "size": size, "epsilon": epsilon, "count": count, "seed": seed}
    return run_blocking(plan_run(channel=channel, scheme=scheme, **common, **options))


async def run_async(
    channel: object = defaults.CHANNEL,
    scheme: str | SchemeFunction = defaults.SCHEME,
    *,
    bits: int | None = None,
    size: int | None = None,
    epsilon: float = defaults.EPSILON,
    count: int | None = None,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """`run` as a coroutine. Cancelling it ends the three processes."""
    common = {"bits": bits, "size": size, "epsilon": epsilon, "count": count, "seed": seed}
    return await plan_run(channel=channel, scheme=scheme, **common, **options).run()


def send(
    file: FilePath,
    output: FilePath,
    channel: object = defaults.CHANNEL,
    scheme: str | SchemeFunction = defaults.SCHEME,
    *,
    bits: int | None = None,
    size: int | None = None,
    epsilon: float = defaults.FILE_EPSILON,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Carry `file` through the channel to `output`, with `epsilon` as the whole file's budget.

    If the checksum fails, this raises `VerificationError` and leaves `output` as it was.
    """
    common = {"bits": bits, "size": size, "epsilon": epsilon, "seed": seed}
    return run_blocking(
        plan_send(file, output, channel=channel, scheme=scheme, **common, **options)
    )


def latency(
    channel: object = defaults.CHANNEL,
    scheme: str | SchemeFunction = defaults.SCHEME,
    *,
    bits: int | None = None,
    size: int | None = None,
    epsilon: float = defaults.EPSILON,
    count: int | None = None,
    seed: int | None = None,
    output: FilePath | None = None,
    **options: Unpack[RunOptions],
) -> LatencyResult:
    """`run`, with each round split into its parts and set beside a bare ring's."""
    common = {"bits": bits, "size": size, "epsilon": epsilon, "count": count, "seed": seed}
    result = run_blocking(plan_latency(output, channel=channel, scheme=scheme, **common, **options))
    save_latency(result, output)
    return cast(LatencyResult, result)
