"""`ejslink receiver`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ejscode.payloads.kinds import RANDOM, payload_kind
from ejscode.settings.record import Given, only, varied
from ejscode.support import units
from ejscode.support.errors import InputError
from ejscode.support.seeds import Stream, choose_seed, stream_key
from ejslink.roles.command import RoleSettings
from ejslink.settings import CODE, LINKED_COUNT, RUN, SEND, ExperimentSettings, LinkSettings
from ejslink.terminal.options import Json, output_option
from protocol.ring import Role
from protocol.transport.emulation import Hop, Pace

_OWN = ("count", "seed", "per_message", "feedback", "lanes", "feedback_delay", "jitter", "loss")
SETTINGS = varied(
    CODE | only(RUN, *_OWN),
    **{
        name: {"shown": f"{RUN[name].default}; for a file, {SEND[name].default}"}
        for name in ("bits", "epsilon", "feedback", "lanes")
    },
)


def receiver(
    *,
    text: Annotated[bool, Option("--text", help="Expect a text, and print it.")] = False,
    output: Annotated[
        Path | None, output_option("PATH", "Expect a file, and write it here once verified.")
    ] = None,
    journal: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Keep progress here, and resume from it.  [default: for a file, PATH.ejspart]",
        ),
    ] = None,
    latency: Annotated[
        bool, Option("--latency", help="Report what `ejslink latency` does.")
    ] = False,
    resend_after: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="Resend a round no sooner than this.  [default: 200ms, or 5ms with --loss]",
        ),
    ] = None,
    given: Annotated[Given, SETTINGS | RoleSettings.table()],
    json: Json = False,
) -> None:
    """Run the receiver alone. It owns the session's settings, and announces them."""
    from ejscode.coding.catalogue import family_of
    from ejscode.coding.code import build_code
    from ejslink.experiments.experiment import with_defaults
    from protocol.settings import Settings

    role = RoleSettings.of(given)
    if output is not None:
        given = with_defaults(SEND, family_of(given.get("scheme")).file_defaults, given)
    asked, link = ExperimentSettings.of(given), LinkSettings.of(given)
    if (asked.count is not None) + text + (output is not None) > 1:
        raise InputError("give only one of --count, --text and --output.")
    payload = payload_kind(text, output is not None)
    count = asked.count or LINKED_COUNT if payload is RANDOM else None
    code, seed = build_code(asked.code), choose_seed(asked.seed)
    key = stream_key(seed, Stream.SHARED)
    settings = Settings(code, key, payload.name, link.feedback, link.lanes, latency)
    hop = Hop(link.feedback_delay, link.jitter, link.loss)
    pace = Pace.of([hop], settings.lanes)
    if resend_after is not None:
        pace = Pace(units.duration("--resend-after", resend_after))
    with role.wired(Role.RECEIVER, hop) as wiring:
        from receiver.standalone import Task, receive

        task = Task(settings, seed, count, output, journal, bool(asked.per_message))
        receive(task, wiring, pace, role.timeout, json)
