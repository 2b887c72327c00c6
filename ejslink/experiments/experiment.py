"""What is to be conveyed and under which code, checked before anything starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.coding.code import Code, build_code
from ejscode.payloads.kinds import PayloadKind, payload_kind
from ejscode.settings.record import Given, Table, completed, varied
from ejscode.support.errors import InputError, blaming
from ejscode.support.seeds import choose_seed
from ejslink.settings import SIMULATED_COUNT, ExperimentSettings, LinkSettings

# Unless told otherwise, the Python API keeps the records of runs up to this long.
KEPT_RECORDS = 10_000


@dataclass(frozen=True)
class Experiment:
    """Random messages from number `first`, or else the text, the file or packets."""

    code: Code
    true_channel: TrueChannel
    seed: int
    count: int | None
    first: int = 0
    text: str | None = None
    file: Path | None = None
    output: Path | None = None
    trace: Path | None = None
    per_message: bool = False
    early_messages: int = 0  # how many of a file's may begin before its header has arrived
    is_live: bool = False
    first_bytes: int = 0  # if a packet's messages vary in size, the size of its first

    @property
    def payload(self) -> PayloadKind:
        return payload_kind(self.text is not None, self.file is not None, self.is_live)


def with_defaults(table: Table, family: Mapping[str, int], given: Given) -> Given:
    """`given`, completed by the defaults of its scheme's family, and then by the table's."""
    defaults = {name: {"default": value} for name, value in family.items()}
    return completed(varied(table, **defaults), given)


def plan(settings: ExperimentSettings, default_count: int | None) -> Experiment:
    code, count, text = build_code(settings.code), settings.count, settings.text
    true = as_true_channel(code.channel)
    if settings.true_channel is not None:
        with blaming("--true-channel"):
            true = as_true_channel(settings.true_channel, settings.code.reading)
    true = true.for_model(code.channel)
    code.check_payload(payload_kind(text is not None, has_file=False).name)
    if text is None:
        count = count or default_count
    elif count is not None:
        raise InputError("give --count or --text, not both.")
    per_message = settings.per_message
    if per_message is None:
        per_message = text is not None or (count is not None and count <= KEPT_RECORDS)
    return Experiment(
        code,
        true,
        choose_seed(settings.seed),
        count,
        first=settings.message or 0,
        text=text,
        trace=settings.trace,
        per_message=per_message,
    )


def plan_simulation(given: Given) -> Experiment:
    LinkSettings.of(given)  # A simulation has no link, but refuses what `run` would.
    settings = ExperimentSettings.of(given)
    if settings.message is None:
        return plan(settings, SIMULATED_COUNT)
    if settings.text is not None or settings.seed is None:
        raise InputError("--message reruns a random message: give the run's --seed, and no --text.")
    return plan(settings, 1)
