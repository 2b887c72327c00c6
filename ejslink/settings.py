"""The settings of experiments, links and sweeps, and which of them each command takes.

A command and its Python function share one table, so each flag is a keyword with the same default.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ejscode.settings.code import CodeSettings, ReadOptions
from ejscode.settings.record import (
    Given,
    Record,
    Setting,
    choice,
    group,
    only,
    path,
    read_later,
    setting,
    switch,
    varied,
    whole,
    without,
)
from ejscode.support import units
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_COUNT, MAX_LANES
from ejscode.support.seeds import MAX_SEED

TRUE_SPEC_HELP = (
    "any SPEC, burst:P_GB,P_BG,E_GOOD,E_BAD, pattern:FILE, recording:FILE or FILE.py:FUNCTION."
)
# The simulator is thousands of times quicker than the link.
LINKED_COUNT, SIMULATED_COUNT = 100, 10_000
# Seconds without progress. People need longer to start three roles than the launcher does.
LAUNCHED_TIMEOUT, ROLE_TIMEOUT = 10.0, 60.0
CLUSTER_TIMEOUT = 60
MAX_WORKERS = 1024
MIN_PACKET_RATE, MAX_PACKET_RATE = 0.001, 10_000


def _text(option: str, value: object) -> str:
    if isinstance(value, bytes | bytearray):
        raise InputError(f"{option} must be a string. Decode the bytes, or use `ejslink.send`.")
    if not isinstance(value, str):
        raise units.refusal(option, "a string", value)
    try:
        value.encode()
    except UnicodeEncodeError as error:
        raise InputError(
            f"{option} is not valid Unicode at character {error.start + 1}. "
            "Use `ejslink send` for raw bytes."
        ) from None
    return value


def _precision(option: str, value: object) -> float:
    if (share := units.fraction(option, value)) == 0:
        raise InputError(f"{option} must be above 0.")
    return share


def _packet_rate(option: str, value: object) -> float:
    expected = f"from {MIN_PACKET_RATE:g} to {MAX_PACKET_RATE:,} packets a second"
    rate = units.real(option, value, units.HERTZ, expected)
    if not MIN_PACKET_RATE <= rate <= MAX_PACKET_RATE:
        raise units.refusal(option, expected, value)
    return rate


@dataclass(frozen=True)
class ExperimentSettings(Record):
    """What is conveyed, under which code, and what is kept of it."""

    code: CodeSettings = group(CodeSettings)
    count: int | None = setting(None, whole(1, MAX_COUNT), "N", "Random messages to convey.")
    text: str | None = setting(None, _text, "STRING", "Convey this text, not random messages.")
    message: int | None = setting(
        None, whole(0, MAX_COUNT - 1), "N", "Rerun message N alone, counting from 0. Needs --seed."
    )
    true_channel: Any = setting(
        None, read_later, "SPEC", f"What the relay really does, if not --channel: {TRUE_SPEC_HELP}"
    )
    seed: int | None = setting(
        None, whole(0, MAX_SEED), "S", "Makes the results repeatable.", shown="drawn and reported"
    )
    trace: Path | None = setting(None, path, "FILE", "Record every symbol, for replay and plot.")
    per_message: bool | None = setting(
        None, switch, "", "List each message, with its length.", shown="off"
    )


@dataclass(frozen=True)
class LinkSettings(Record):
    """How the three processes are joined. Times are in seconds."""

    feedback: str = setting(
        "posterior",
        choice("posterior", "symbol"),
        "MODE",
        "What the receiver sends back: posterior or symbol.",
    )
    lanes: int = setting(1, whole(1, MAX_LANES), "W", "Messages in flight at once, 1 to 1024.")
    transport: str | None = setting(
        None, choice("ipc", "tcp"), "KIND", "ipc, or tcp on loopback.", shown="ipc"
    )
    delay: float = setting(0, units.duration, "TIME", "Emulate a forward delay, such as 5ms.")
    feedback_delay: float = setting(0, units.duration, "TIME", "Emulate a delay of the feedback.")
    jitter: float = setting(0, units.duration, "TIME", "Vary each delay by up to this, either way.")
    loss: float = setting(0, units.fraction, "SHARE", "Lose this share of the frames, such as 1%.")
    symbol_rate: float | None = setting(
        None, units.frequency, "RATE", "Limit the channel uses a second, such as 10kHz."
    )
    timeout: float = setting(
        LAUNCHED_TIMEOUT, units.time_limit, "TIME", "Give up after this long without progress."
    )
    pin: bool = setting(False, switch, "", "Keep the three roles on one core.")


@dataclass(frozen=True)
class LiveSettings(Record):
    """What only a live link has, since only it conveys packets."""

    log: Path | None = setting(None, path, "FILE", "Write a line of JSON for each packet.")


@dataclass(frozen=True)
class LoadSettings(Record):
    """The packets that `latency` offers to a live link."""

    packet_rate: float | None = setting(
        None, _packet_rate, "N", "Time packets instead, offered at N a second, up to 10k."
    )
    packet_bytes: int = setting(64, read_later, "B", "The size of each packet, up to 2^20.")

    @classmethod
    def are_in(cls, given: Given) -> bool:
        return any(given.get(name) is not None for name in (*cls.table(), "log"))


@dataclass(frozen=True)
class StoppingSettings(Record):
    """A sweep's point ends at the first of these that it meets."""

    count: int | None = setting(
        None,
        whole(1, MAX_COUNT),
        "N",
        "End a point at N messages.",
        shown=f"{SIMULATED_COUNT}, or 1e8 with another rule",
    )
    max_errors: int | None = setting(
        None, whole(1, MAX_COUNT), "N", "End a point once it has N errors."
    )
    precision: float | None = setting(
        None, _precision, "SHARE", "End a point once its mean length is known to, say, 0.1%."
    )
    max_time: float | None = setting(
        None, units.time_limit, "TIME", "End a point after this much computing, such as 30s."
    )


@dataclass(frozen=True)
class ExecutionSettings(Record):
    """Where a sweep's batches run and where they are kept. None of it changes the counts."""

    output: Path | None = setting(None, path, "FILE", "Keep the counts here, and resume from it.")
    workers: int | None = setting(
        None, whole(1, MAX_WORKERS), "N", "Local processes.", shown="up to one a core"
    )
    scheduler: str | None = setting(None, _text, "ADDRESS", "Run on this Dask cluster instead.")
    timeout: float = setting(
        CLUSTER_TIMEOUT, units.time_limit, "TIME", "How long a cluster may be silent or empty."
    )


CODE, READING = CodeSettings.table(), ReadOptions.table()
EXPERIMENT, LINK, LIVE = ExperimentSettings.table(), LinkSettings.table(), LiveSettings.table()
HIDDEN = {"help": ""}

INFO = only(CODE, "channel", "bits", "size", "epsilon", "prior", "cost", "max_cost") | READING
CHECK = varied(
    CODE | only(EXPERIMENT, "count", "seed"),
    count={"help": "Messages to follow.", "shown": "up to 200, fewer if they are long"},
)
# `simulate` ignores the three link settings, but takes them so that it can stand in for `run`.
SIMULATE = varied(
    EXPERIMENT | only(LINK, "feedback", "lanes", "transport"),
    count={"shown": str(SIMULATED_COUNT)},
    feedback=HIDDEN,
    lanes=HIDDEN,
    transport=HIDDEN,
)
RUN = varied(without(EXPERIMENT, "message") | LINK, count={"shown": str(LINKED_COUNT)})
LATENCY = varied(
    RUN | LoadSettings.table() | LIVE,
    count={"help": "Messages or packets to time.", "shown": "a few seconds' worth"},
)
# Long messages lose little rate to their confirmation, and lanes hide the round trips.
SEND = varied(
    RUN,
    bits={"default": 1024, "shown": "1024, or what suits the scheme"},
    epsilon={"default": 1e-6, "help": "The error budget of the whole file."},
    feedback={"default": "symbol"},
    lanes={"default": 256, "shown": "256, or what suits the scheme"},
    count=HIDDEN,
    text=HIDDEN,
)

NUMERIC_AXES = ("bits", "size", "epsilon", "max_length", "max_cost")
AXES = ("channel", "true_channel", "scheme", *NUMERIC_AXES)
GRID = CODE | only(EXPERIMENT, "true_channel") | StoppingSettings.table()
# --table stands outside the records, since a field named `table` would hide `Record.table`.
TABLE = {"table": Setting(None, path, "FILE", "Write a CSV file with a row for each point.")}
SWEEP = varied(
    GRID | only(EXPERIMENT, "seed") | TABLE | ExecutionSettings.table(),
    **{name: {"repeats": True} for name in ("channel", "true_channel", "scheme")},
    **{name: {"repeats": True, "metavar": "LIST"} for name in NUMERIC_AXES},
    seed={"shown": "that of --output, or drawn"},
)
