"""A result as people read it."""

from collections.abc import Iterator
from typing import Any

from ejscode.figures import counted, describe_code
from ejslink.collector import Collector
from ejslink.results import Result
from protocol.commandline.terminal import columns, labelled
from protocol.units import microseconds

SHOWN_DIGITS = 16
SHOWN_SYMBOLS = 8
Rows = Iterator[tuple[str, str]]


def summarise(result: Result, collector: Collector) -> str:
    rows = [
        *_setting(result),
        *_contents(result, collector),
        *_figures(result),
        *_relay(result),
        *(("Note", note) for note in result.notes),
        *(("Warning", warning) for warning in result.warnings),
    ]
    if result.interrupted:
        rows.append(("Interrupted", "these are the results so far"))
    if not result.records:
        return labelled(rows)
    return f"{_records(result.records, collector.experiment.first)}\n\n{labelled(rows)}"


def _setting(result: Result) -> Rows:
    code = describe_code(result.scheme, result.channel, result.size, result.epsilon)
    yield "Code", f"{code}{'' if result.file is None else ' for the file'}, seed {result.seed}"
    if result.true_channel != result.channel:
        yield "True channel", result.true_channel


def _contents(result: Result, collector: Collector) -> Rows:
    if result.file is not None:
        yield "File", f"{counted(result.file['bytes'], 'byte')} in {result.file['output']}"
        yield "SHA-256", f"{result.file['sha256']}, verified"
    elif result.text is not None:
        yield "Sent", collector.experiment.text or ""
        yield "Decoded", result.text
    elif result.records is None and collector.records and collector.experiment.file is None:
        more = " …" if result.count > len(collector.records) else ""
        for key in ("sent", "decoded"):
            yield key.title(), " ".join(_short(row[key]) for row in collector.records) + more


def _short(digits: str) -> str:
    return digits if len(digits) <= SHOWN_DIGITS else f"{digits[:8]}…{digits[-7:]}"


def _figures(result: Result) -> Rows:
    yield "Messages", f"{result.count:,} in {microseconds(1e6 * result.elapsed_s)}"
    if result.mean_length is None or result.rate is None:
        return
    errors = f"{result.errors:,}"
    if result.errors:
        errors += f", a rate of {result.error_rate:.2g}"
    if result.unfinished:
        errors += f", of which {result.unfinished:,} unfinished"
    errors += f" (predicted rate {result.predicted_error:.2g})"
    if result.failed_messages:
        errors += f"; the first is message {result.failed_messages[0]}"
    yield "Errors", errors
    spread = "" if result.mean_length_stderr is None else f" ± {result.mean_length_stderr:.2f}"
    yield "Mean length", f"{result.mean_length:.2f}{spread} channel uses"
    share = result.rate / result.capacity
    yield "Rate", f"{result.rate:.4f} bits a use, {share:.1%} of capacity {result.capacity:.4f}"
    if result.round_trip_us is not None and result.round_trip_us["p50"] is not None:
        names = {"p50": "median", "p99": "p99", "max": "max"}
        times = (f"{name} {microseconds(result.round_trip_us[key])}" for key, name in names.items())
        yield "Round trip", ", ".join(times)
    if result.link is not None and (result.link["resent_rounds"] or result.link["dropped_frames"]):
        resent = counted(result.link["resent_rounds"], "round")
        yield "Link", f"{resent} resent, {counted(result.link['dropped_frames'], 'bad frame')}"


def _relay(result: Result) -> Rows:
    counts = result.transitions
    if not counts:
        return
    if max(len(counts), len(counts[0])) > SHOWN_SYMBOLS:
        yield "Transitions", f"{len(counts)}×{len(counts[0])} counts; --json lists them"
        return
    heading = ["", *(f"y={output}" for output in range(len(counts[0])))]
    rows = ([f"x={x}", *(f"{count:,}" for count in row)] for x, row in enumerate(counts))
    yield "Transitions", columns([heading, *rows])


def _records(records: list[dict[str, Any]], first: int) -> str:
    def row(number: int, record: dict[str, Any]) -> list[object]:
        wrong = "error" if record["sent"] != record["decoded"] else ""
        outcome = record.get("unfinished", wrong).replace("_", " ")
        return [number, record["sent"], record["decoded"], record["length"], outcome]

    rows = (row(number, record) for number, record in enumerate(records, first))
    return columns([["message", "sent", "decoded", "length", ""], *rows], left=3)
