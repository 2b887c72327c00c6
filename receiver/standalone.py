"""The receiver on its own: it resumes from its journal, and reports for itself."""

import logging
import time
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ejscode.coding.report_fields import code_fields, record_fields, tally_fields
from ejscode.coding.tally import Tally
from ejscode.support.arrays import Limbs, Table
from ejscode.support.errors import LinkError, VerificationError
from ejscode.support.files import check_output
from ejslink.reports.summary import show_report
from ejslink.roles.command import stopping_on_signals
from ejslink.terminal.output import progress
from protocol.settings import Settings
from protocol.transport.emulation import Pace
from protocol.transport.service import Wiring
from receiver.destination import InOrder
from receiver.journal import SUFFIX, Journal
from receiver.machine import Receiver
from receiver.service import ReceiverService

# A receiver cannot tell a wrong decision from a right one.
UNKNOWN = ("errors", "error_rate", "failed_messages", "warnings")
log = logging.getLogger("ejslink")


@dataclass(frozen=True)
class Task:
    settings: Settings
    seed: int
    count: int | None
    output: Path | None
    journal: Path | None
    per_message: bool


def receive(task: Task, wiring: Wiring, pace: Pace, timeout: float, as_json: bool) -> None:
    """Run a session, and print its report. The journal is kept if the session can resume."""
    path = task.journal
    if task.output is not None:
        output = check_output("--output", task.output)
        path = path or output.with_name(output.name + SUFFIX)
    if path is None:
        show_report(_receive(task, None, wiring, pace, timeout), as_json)
        return
    journal, spent = Journal(path, task.settings), False
    try:
        # This raises after Ctrl-C, and if the report, which may hold the text, cannot be written.
        show_report(_receive(task, journal, wiring, pace, timeout), as_json)
        spent = True
    except VerificationError:
        spent = True
        raise
    finally:
        journal.close(keep=not (spent or journal.is_empty))


def _receive(
    task: Task, journal: Journal | None, wiring: Wiring, pace: Pace, timeout: float
) -> dict[str, Any]:
    began = time.perf_counter()
    settings = task.settings if journal is None else journal.settings
    schedule, code = InOrder(settings, task.count, task.output), settings.code
    records: list[dict[str, Any]] = []
    earlier = Tally()

    def note(decoded: Limbs, outcomes: Table) -> None:
        if task.per_message:
            records.extend(record_fields(code.size, decoded, outcomes))

    for batch in () if journal is None else journal.replay():
        if not schedule.complete:
            schedule.add(*batch)
        if (wanted := schedule.take_fresh()) is not None:
            earlier.add_lengths(wanted[1])
            note(*wanted)
    if earlier.count:
        log.info("receiver: resuming after %s messages.", f"{earlier.count:,}")

    with progress("messages" if task.output is None else "bytes") as advance:

        class Journalling(ReceiverService):
            def keep(self, decoded: Limbs, outcomes: Table) -> None:
                # A file is in place before its last batch gets here, and may have filled the disk.
                with suppress(LinkError) if schedule.complete else nullcontext():
                    if journal is not None:
                        journal.append(decoded, outcomes)
                note(decoded, outcomes)
                advance(*schedule.progress())

        service = Journalling(Receiver(schedule, pace, timeout, time.perf_counter), wiring)
        service.tally, startup = earlier, time.perf_counter() - began
        with stopping_on_signals(wiring):
            service.run()
    figures = tally_fields(service.tally, code)
    return {
        **code_fields(code),
        **{key: value for key, value in figures.items() if key not in UNKNOWN},
        **schedule.contents(),
        **service.report(),
        **({"startup_s": startup} if settings.timed else {}),
        **({"records": records} if task.per_message else {}),
        "seed": task.seed if settings.shared_key == task.settings.shared_key else None,
        "notes": code.notes,
        "interrupted": not schedule.complete,
    }
