"""`ejslink receiver`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ejscode import defaults
from ejscode.support import units
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_COUNT, whole_number
from ejscode.support.seeds import Stream, choose_seed, stream_key
from ejslink.roles.command import RoleOptions
from ejslink.terminal.options import (
    ChannelSpec,
    FeedbackDelay,
    Jitter,
    Loss,
    MatrixOptions,
    MaxLength,
    PerMessage,
    SchemeName,
    Seed,
    Size,
    whole,
)
from protocol.ring import Role
from protocol.transport.emulation import read_path, resend_time

FOR_A_FILE = "  [default: {}; for a file, {}]"


def receiver(
    *,
    count: Annotated[
        int | None, whole("--count", "N", f"Random messages to take.  [default: {defaults.COUNT}]")
    ] = None,
    text: Annotated[bool, Option("--text", help="Expect a text, and print it.")] = False,
    output: Annotated[
        Path | None, Option(metavar="PATH", help="Expect a file, and write it here once verified.")
    ] = None,
    journal: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Keep progress here, and resume from it.  [default: for a file, PATH.ejspart]",
        ),
    ] = None,
    channel: ChannelSpec = defaults.CHANNEL,
    scheme: SchemeName = defaults.SCHEME,
    bits: Annotated[
        int | None,
        Option(
            metavar="K",
            help="Bits in a message." + FOR_A_FILE.format(defaults.BITS, defaults.FILE_BITS),
        ),
    ] = None,
    size: Size = None,
    epsilon: Annotated[
        float | None,
        Option(
            metavar="E",
            help="The error budget of a message, or of a whole file."
            + FOR_A_FILE.format(defaults.EPSILON, defaults.FILE_EPSILON),
        ),
    ] = None,
    max_length: MaxLength = None,
    seed: Seed = None,
    feedback: Annotated[
        str | None,
        Option(
            metavar="MODE",
            help="Send back the posterior, or only the symbol."
            + FOR_A_FILE.format("posterior", defaults.FILE_FEEDBACK),
        ),
    ] = None,
    lanes: Annotated[
        int | None,
        Option(metavar="W", help="Messages in flight." + FOR_A_FILE.format(1, defaults.FILE_LANES)),
    ] = None,
    latency: Annotated[
        bool, Option("--latency", help="Report what `ejslink latency` does.")
    ] = False,
    feedback_delay: FeedbackDelay = "0",
    jitter: Jitter = "0",
    loss: Loss = "0",
    resend_after: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="Resend a round no sooner than this.  [default: 200ms, or 5ms with --loss]",
        ),
    ] = None,
    per_message: PerMessage = False,
    role: RoleOptions,
    matrix: MatrixOptions,
) -> None:
    """Run the receiver alone. It owns the session's settings, and announces them."""
    from ejscode.coding.code import make_code
    from protocol.settings import Settings

    if (count is not None) + text + (output is not None) > 1:
        raise InputError("give only one of --count, --text and --output.")
    payload = "file" if output is not None else "text" if text else "random"
    if payload == "random":
        count = whole_number("--count", defaults.COUNT if count is None else count, 1, MAX_COUNT)
    given = {"bits": bits, "size": size, "epsilon": epsilon, "feedback": feedback, "lanes": lanes}
    chosen: dict[str, Any] = defaults.complete(given, for_file=output is not None)
    link = chosen.pop("feedback"), chosen.pop("lanes"), latency
    code = make_code(matrix.read_channel(channel), scheme, max_length=max_length, **chosen)
    seed = choose_seed(seed)
    settings = Settings(code, stream_key(seed, Stream.SHARED), payload, *link)
    path, timeout = read_path("--feedback-delay", feedback_delay, jitter, loss), role.timeout_s
    patience = resend_time([path], settings.lanes)
    if resend_after is not None:
        patience = units.duration("--resend-after", resend_after)
    with role.wired(Role.RECEIVER, path) as wiring:
        from ejslink.reports.summary import show_report
        from receiver.standalone import Task, receive

        task = Task(settings, seed, count, output, journal, per_message)
        show_report(receive(task, wiring, patience, timeout), role.json)
