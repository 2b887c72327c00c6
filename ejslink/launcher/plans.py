"""From what a user gave to a plan for `run`, `send`, `latency` or a live link."""

import json
import math
import os
from dataclasses import replace
from pathlib import Path

from ejscode.coding.catalogue import family_of
from ejscode.kernels.family import Family
from ejscode.payloads.contents import HEADER_BYTES
from ejscode.payloads.packets import MAX_MESSAGE_BYTES, first_message_bytes
from ejscode.settings.record import Given, path
from ejscode.support.errors import InputError
from ejscode.support.files import check_output, open_input, replacing
from ejslink.experiments.collector import Collector
from ejslink.experiments.experiment import Experiment, plan, with_defaults
from ejslink.launcher.link import plan_link
from ejslink.launcher.session import Session
from ejslink.reports.results import LatencyResult, Result
from ejslink.settings import LINKED_COUNT, RUN, SEND, ExperimentSettings, LinkSettings

# By default a measurement lasts LATENCY_SECONDS, if a round and its ping take ROUND_SECONDS.
LATENCY_SECONDS, ROUND_SECONDS = 4.0, 0.0005
FilePath = str | os.PathLike[str]


def plan_run(given: Given) -> Session:
    link = plan_link(LinkSettings.of(given))
    return Session(Collector(plan(ExperimentSettings.of(given), LINKED_COUNT)), link)


def plan_send(file: FilePath, output: FilePath, given: Given) -> Session:
    family = family_of(given.get("scheme"))
    defaults = with_defaults(SEND, family.file_defaults, given)
    link, chosen = plan_link(LinkSettings.of(defaults)), ExperimentSettings.of(defaults)
    if chosen.text is not None or chosen.count is not None:
        raise InputError("send conveys the file, so it takes neither --text nor --count.")
    file, output = path("file", file), path("--output", output)
    check_output("--output", output)
    experiment = plan(chosen, None)
    _keep_apart(experiment.trace, file, output)
    # Standard input is read here, in the caller's thread, where Ctrl-C can end the wait.
    opened = open_input(file)
    # A short file should not pay for padding. Its exact length still goes through the channel.
    bits = 1 << (8 * (HEADER_BYTES + opened.seek(0, os.SEEK_END)) - 1).bit_length()
    if _is_size_free(family, given) and bits < experiment.code.bits:
        experiment = plan(ExperimentSettings.of({**defaults, "bits": bits}), None)
    early = min(math.ceil(bits / experiment.code.bits), link.lanes)
    experiment = replace(experiment, file=file, output=output, early_messages=early)
    return Session(Collector(experiment), link, file=opened)


def plan_latency(output: FilePath | None, given: Given) -> Session:
    link, experiment = plan_link(LinkSettings.of(given)), plan(ExperimentSettings.of(given), None)
    if output is not None:
        check_output("--output", output := path("--output", output))
        _keep_apart(experiment.trace, output)
    if experiment.count is None and experiment.text is None:
        code = experiment.code
        length = (code.bits - math.log2(code.epsilon) / 4) / code.derived.capacity
        turns = LATENCY_SECONDS / (ROUND_SECONDS + link.longest_trip) / length
        experiment = replace(experiment, count=link.lanes * math.ceil(turns))
    return Session(Collector(experiment), link, timed=True)


def plan_live(given: Given) -> tuple[Experiment, LinkSettings]:
    """The scheme's family chooses the size of a message and the lanes, unless the user has."""
    if given.get("prior") is not None:
        raise InputError("a live link takes no --prior: packets are masked, so all are as likely.")
    family = family_of(given.get("scheme"))
    chosen = with_defaults(RUN, family.live_defaults, given)
    link, experiment = LinkSettings.of(chosen), plan(ExperimentSettings.of(chosen), None)
    code = experiment.code
    is_sized = _is_size_free(family, given) and code.bits == 8 * MAX_MESSAGE_BYTES
    first_bytes = first_message_bytes(code.derived.parameter) if is_sized else 0
    return replace(experiment, is_live=True, first_bytes=first_bytes), link


def save_latency(result: Result, output: FilePath | None) -> None:
    if output is not None and isinstance(result, LatencyResult):
        with replacing("--output", path("--output", output)) as file:
            file.write(json.dumps(result.to_dict(), allow_nan=False).encode() + b"\n")


def _is_size_free(family: Family, given: Given) -> bool:
    """Whether the size of a message is ours to choose."""
    return family.takes_any_size and given.get("bits") is None and given.get("size") is None


def _keep_apart(trace: Path | None, *others: FilePath) -> None:
    if trace is not None and os.path.realpath(trace) in map(os.path.realpath, others):
        raise InputError(f"--trace {trace} is already used by this command. Choose another name.")
