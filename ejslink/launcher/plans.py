"""From what a user gave to a session that is ready to start: for `run`, `send` and `latency`."""

import json
import math
import os
from dataclasses import replace
from pathlib import Path

from ejscode.settings.record import Given, completed
from ejscode.support.errors import InputError
from ejscode.support.files import check_output, open_input, replacing
from ejslink.experiments.collector import Collector
from ejslink.experiments.experiment import plan
from ejslink.launcher.link import make_link
from ejslink.launcher.session import Session
from ejslink.reports.results import LatencyResult, Result
from ejslink.settings import LINKED_COUNT, SEND, ExperimentSettings, LinkSettings

# Unless told otherwise, a measurement lasts about this long if a round and its ping take ROUND.
LATENCY_SECONDS, ROUND_SECONDS = 4.0, 0.0005
FilePath = str | os.PathLike[str]


def plan_run(given: Given) -> Session:
    link = make_link(LinkSettings.of(given))
    return Session(Collector(plan(ExperimentSettings.of(given), LINKED_COUNT)), link)


def plan_send(file: FilePath, output: FilePath, given: Given) -> Session:
    given = completed(SEND, given)
    link, chosen = make_link(LinkSettings.of(given)), ExperimentSettings.of(given)
    if chosen.text is not None or chosen.count is not None:
        raise InputError("send conveys the file, so it takes neither --text nor --count.")
    check_output("--output", Path(output))
    experiment = replace(plan(chosen, None), file=Path(file), output=Path(output))
    _keep_apart(experiment.trace, file, output)
    # Standard input is read here, in the caller's thread, where Ctrl-C can end the wait.
    return Session(Collector(experiment), link, file=open_input(Path(file)))


def plan_latency(output: FilePath | None, given: Given) -> Session:
    link, experiment = make_link(LinkSettings.of(given)), plan(ExperimentSettings.of(given), None)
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
