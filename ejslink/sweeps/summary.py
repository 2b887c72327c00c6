"""A sweep's results as people read them: in a terminal, a notebook or a spreadsheet."""

import csv
import html
import io
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from ejscode.coding.report_fields import KEEP_THE_LABEL, differs_from_label
from ejscode.support.files import replacing
from ejscode.support.limits import describe_number
from ejslink.sweeps.grid import NAMING, Point
from ejslink.sweeps.records import NAMED_BY_USERS, as_text
from ejslink.sweeps.report import Fields
from ejslink.sweeps.statistics import digits
from ejslink.sweeps.sweep import Sweep
from ejslink.terminal.output import columns, labelled, plain

NAMES = ("channel", "true_channel", "at_limit", "max_length", "max_cost", "scheme")
SHOWN_REMARKS, SHOWN_ROWS = 12, 200
WARNING = "Warning: "
TABLE_FORMAT = "ejslink-table-1"
NOT_IN_TABLE = ("lengths", "channel_matrix", "notes", "warnings", "first_message", "interrupted")


class Rows(list[Fields]):
    """A list with a flat dictionary for each point. A notebook shows it as a table."""

    def _repr_html_(self) -> str | None:
        try:
            heading, *rows = _points_table(self[:SHOWN_ROWS], _names(self))
        except (LookupError, TypeError):  # The list is empty, or its owner has changed the rows.
            return None

        def line(tag: str, cells: list[object]) -> str:
            # MathJax leaves alone what stands in <code>.
            texts = (f"<code>{html.escape(plain(str(cell)))}</code>" for cell in cells)
            return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

        body = "".join(line("td", row) for row in rows)
        shown = f"{len(rows):,} of {len(self):,} points, with 95% intervals"
        return f"<table><caption>{shown}</caption>{line('th', heading)}{body}</table>"


def save_table(rows: Sequence[Fields], path: Path) -> None:
    """Write the rows as CSV, with users' text made safe for a spreadsheet."""
    text, keys = io.StringIO(), [key for key in rows[0] if key not in NOT_IN_TABLE]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*keys, "format"])
    for row in rows:
        cells = (as_text(row[key]) if key in NAMED_BY_USERS else row[key] for key in keys)
        writer.writerow([*cells, TABLE_FORMAT])
    with replacing("--table", path) as file:
        file.write(text.getvalue().encode())


def summarise(sweep: Sweep, fields: Fields) -> str:
    """A table of the points, one of the slopes, and what else there is to say."""
    points = fields["points"]
    varying = [name for name in _names(points) if len({point[name] for point in points}) > 1]
    tables = []
    if points:
        tables.append(columns(_points_table(points, varying), len(varying)))
    if fields["slopes"]:
        tables.append(_slopes_table(fields["slopes"], varying))
    return "\n\n".join([*tables, labelled(_remarks(sweep, fields, varying))])


def skip_lines(skipped: Sequence[Fields]) -> list[str]:
    """One line for each reason, with the first combination that it applies to."""
    by_reason = defaultdict(list)
    for skip in skipped:
        by_reason[skip["reason"]].append(skip)
    return [f"{_first_of(skips)}: {reason}" for reason, skips in by_reason.items()]


def _rerun_command(point: Point, number: int) -> str:
    """The command that conveys message `number` of this point alone, and traces it."""
    code = point.problem.code
    words = ["ejslink", "simulate", *point.flags, "--scheme", code.scheme]
    whole_bits = code.size.bit_count() == 1
    words += ["--bits", f"{code.bits:.0f}"] if whole_bits else ["--size", str(code.size)]
    words += ["--epsilon", repr(code.epsilon)]
    words += ["--seed", str(point.problem.seed), "--message", str(number)]
    return shlex.join([*words, "--trace", "failed.jsonl"])


def _names(points: Sequence[Fields]) -> list[str]:
    """The named settings that are worth showing, which leaves out those that nobody set."""
    # These settings fix the default limit. If two points share them all, the user set the limits.
    deciding = (*NAMING, "at_limit", "prior_entropy", "max_cost")
    others = [[point[name] for name in deciding] for point in points]
    has_limits = len(set(map(tuple, others))) < len(points)

    def is_set(name: str, point: Fields) -> bool:
        if name == "max_length":
            return has_limits
        usual = {"true_channel": point["channel"], "at_limit": "fail", "max_cost": None}
        return name not in usual or point.get(name, usual[name]) != usual[name]

    return [name for name in NAMES if any(is_set(name, point) for point in points)]


def _shown(value: object) -> str:
    return "–" if value is None else str(value)


def _amount(point: Fields) -> str:
    size = point["size"]
    if (entropy := point.get("prior_entropy")) is not None:
        return f"M={describe_number(size)} H={entropy:.4g}"
    return f"{point['bits']:.0f}" if size.bit_count() == 1 else f"M={describe_number(size)}"


def _points_table(points: Sequence[Fields], names: list[str]) -> list[list[object]]:
    rows = [
        {name.replace("_", " "): _shown(point[name]) for name in names} | _cells(point)
        for point in points
    ]
    hidden = {
        "rounds": all(point["mean_rounds"] == point["mean_length"] for point in points),
        "mean cost": all(point["cost"] is point["max_cost"] is None for point in points),
        "real Es/N0": not any(map(differs_from_label, points)),
        "unfinished": not any(point["unfinished"] for point in points),
    }
    heading = [name for name in rows[0] if not hidden.get(name)]
    return [[*heading], *([row[name] for name in heading] for row in rows)]


def _cells(point: Fields) -> dict[str, object]:
    mean, high = point["mean_length"], point["mean_length_high"]
    interval = f"{point['error_rate_low']:.2g} to {point['error_rate_high']:.2g}"
    has_rate = point["why_no_rate"] is None
    return {
        "bits": _amount(point),
        "ε": f"{point['epsilon']:g}",
        "count": f"{point['count']:,}",
        "mean length": f"{mean:.2f}" + ("" if high is None else f" ± {high - mean:.2f}"),
        "p99": point["length_p99"],
        "rounds": f"{point['mean_rounds']:.2f}",
        "rate": digits(point["rate"]) if has_rate else "none",
        "of C": f"{digits(100 * point['rate'] / point['capacity'], 1)}%" if has_rate else "–",
        "mean cost": "–" if point["mean_cost"] is None else f"{point['mean_cost']:.4g}",
        "real Es/N0": "–" if point["es_n0_db"] is None else f"{point['es_n0_db']:.2f} dB",
        "errors": f"{point['errors']:,}",
        "error rate": interval if point["errors"] else f"< {point['error_rate_high']:.2g}",
        "predicted": f"{point['predicted_error']:.2g}",
        "unfinished": f"{point['unfinished']:,}",
        "stop": point["stopped_by"] or "–",
    }


def _slopes_table(slopes: Sequence[Fields], names: list[str]) -> str:
    def row(fit: Fields) -> list[str]:
        slope = f"{digits(fit['slope'])} ± {digits(fit['slope_stderr'])}"
        limits = (digits(fit[name]) for name in ("inverse_c1", "inverse_capacity"))
        return [*(_shown(fit[name]) for name in names), _amount(fit), slope, *limits]

    heading = [*(name.replace("_", " ") for name in names), "bits", "slope", "1/C1", "1/C"]
    table = columns([heading, *map(row, slopes)], len(names))
    return f"Channel uses for each further bit of log2(1/ε), ± a cautious standard error:\n{table}"


def _first_of(points: Sequence[Fields], varying: Sequence[str] = ()) -> str:
    point = points[0]
    true = "" if point["true_channel"] == point["channel"] else f" (true {point['true_channel']})"
    amount = _amount(point) + (" bits" if _amount(point).isdigit() else "")
    limits = (name for name in varying if name.startswith("max_") and point[name] is not None)
    more = "".join(f", {name.replace('_', ' ')} {point[name]}" for name in limits)
    more += f" and {len(points) - 1:,} more" if len(points) > 1 else ""
    return (
        f"{point['scheme']} on {point['channel']}{true}, {amount}, ε = {point['epsilon']:g}{more}"
    )


def _remarks(sweep: Sweep, fields: Fields, varying: list[str]) -> Iterator[tuple[str, str]]:
    points = fields["points"]
    for name in _names(points):
        if points and name not in varying:
            yield name.replace("_", " ").capitalize(), str(points[0][name])
    yield "Seed", str(fields["seed"])
    yield "Intervals", f"{fields['confidence']:.0%}, for the mean length and the error rate"
    if any(differs_from_label(point) and point["max_cost"] is None for point in points):
        yield "Es/N0", f"the real one is not the channel's. To keep to that, {KEEP_THE_LABEL}"
    yield from _few("Skipped", skip_lines(fields["skipped"]))
    failed = [point for point in points if point["why_no_rate"] is not None]
    reasons = [f"{_first_of([point], varying)}: {point['why_no_rate']}" for point in failed]
    yield from _few("No rate", reasons)
    notes = dict.fromkeys(note for point in points for note in point["notes"])
    yield from _few("Note", [note for note in notes if not note.startswith(WARNING)])
    warnings = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
    for point in points:
        warnings += [f"{_first_of([point], varying)}: {text}" for text in point["warnings"]]
    yield from _few("Warning", warnings)
    for ledger in sweep.sampled:
        if failures := ledger.total.tally.failures:
            yield "First error", _rerun_command(ledger.point, failures[0])
            break
    if fields["interrupted"]:
        yield "Interrupted", "these are the results so far"


def _few(label: str, lines: Sequence[str]) -> Iterator[tuple[str, str]]:
    yield from ((label, line) for line in lines[:SHOWN_REMARKS])
    if len(lines) > SHOWN_REMARKS:
        yield label, f"{len(lines) - SHOWN_REMARKS:,} more, which --json lists"
