"""A batch as rows of the results file, in a form that a spreadsheet leaves intact.

All that is read back is in two cells of text: `key`, and `data`, which `check` guards. The other
columns repeat it for people, and a spreadsheet may round them.
"""

import json
import re
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ejscode.coding.report_fields import code_fields
from ejscode.coding.tally import Tally
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable
from ejslink.sweeps.batches import Counts, Stop
from ejslink.sweeps.problem import Problem, split_key

FAMILY = "ejslink-sweep-"
# A row has the earliest format that can hold it, so an older release refuses only what it must.
FORMATS = (f"{FAMILY}1", f"{FAMILY}2", f"{FAMILY}3")
COLUMNS = (
    *("format", "key", "channel", "true_channel", "scheme", "scheme_version", "bits", "epsilon"),
    *("seed", "first", "count", "errors", "unfinished", "uses", "rounds", "elapsed_s"),
    *("stopped_by", "part", "data", "check"),
)
FIRST_COLUMNS = tuple(name for name in COLUMNS if name not in ("scheme_version", "rounds"))
# A spreadsheet's cell holds 32,767 characters, so longer data goes on in further rows.
CELL_LENGTH = 30_000
CONTINUED = "~"
NAMED_BY_USERS = ("channel", "true_channel", "scheme")
# Where a formula could start, even if the file is split at the wrong separator.
FORMULA = re.compile(r"(?:^(?![^\W\d]|\[)|(?<=[;,])(?=[\s\"]*[=+@-]))")
Row = dict[str, str]


class Entry(NamedTuple):
    """A batch for the results file."""

    counts: Counts
    stopped_by: Stop | None


@dataclass(frozen=True, slots=True)
class Record:
    """A stored batch. Its data stays text until it is needed, which takes far less memory."""

    key: str
    first: int
    end: int
    data: str
    has_settings: bool

    @classmethod
    def parse(cls, key: str, data: str) -> "Record":
        """Raises `InputError` unless `data` holds counts that are possible."""
        try:
            split_key(key)
            fields = json.loads(data)
            counts = _counts(fields)
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError, AttributeError):
            raise InputError("its data is not a batch's") from None
        return cls(key, counts.first, counts.end, data, "settings" in fields)

    def counts(self) -> Counts:
        return _counts(json.loads(self.data))

    def problem(self) -> Problem:
        try:
            return Problem.from_fields(json.loads(self.data)["settings"], split_key(self.key)[1])
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError(f"the settings of {printable(self.key)} are not valid.") from None


def without_overlaps(records: Iterable[Record]) -> list[Record]:
    """One point's batches in order, with no message twice, as after files were joined."""
    kept: list[Record] = []
    for record in sorted(records, key=lambda record: (record.first, -record.end)):
        if not kept or record.first >= kept[-1].end:
            kept.append(record)
    return kept


def checksum(key: str, data: str) -> str:
    return f"crc-{zlib.crc32(f'{key} {data}'.encode(errors='replace')):08x}"


def to_rows(problem: Problem, counts: Counts, stopped_by: str, introduce: bool) -> list[Row]:
    """The rows of one batch. The first batch that a file gets of a point has to `introduce` it."""
    tally, data = counts.tally, _data(counts, problem.to_fields() if introduce else None)
    version = max(problem.format_version, 1 if tally.rounds == tally.lengths else 2)
    common = {
        "format": FORMATS[version - 1],
        "key": problem.key,
        "check": checksum(problem.key, data),
    }
    cells = [data[start : start + CELL_LENGTH] for start in range(0, len(data), CELL_LENGTH)]
    rows = [{**common, "data": data}]
    if len(cells) > 1:
        rows = [
            {**common, "part": f"{number} of {len(cells)}", "data": CONTINUED + cell}
            for number, cell in enumerate(cells, 1)
        ]
    code = {**code_fields(problem.code), "true_channel": problem.true_channel}
    shown = {
        **{name: as_text(code[name]) for name in NAMED_BY_USERS},
        **{name: code[name] for name in ("bits", "epsilon")},
        **{name: getattr(tally, name) for name in ("count", "errors", "unfinished", "uses")},
        "scheme_version": problem.shown_version,
        "rounds": sum(rounds * count for rounds, count in tally.rounds.items()),
        "seed": problem.seed,
        "first": counts.first,
        "elapsed_s": f"{counts.elapsed_s:.6f}",
        "stopped_by": stopped_by,
    }
    rows[-1] |= {name: str(value) for name, value in shown.items()}
    return rows


def as_text(name: str) -> str:
    """A user's text as a cell that no spreadsheet takes for a formula, a number or a date.

    >>> as_text("=1+1.csv"), as_text("3-4"), as_text("bsc:0.11")
    ("'=1+1.csv", "'3-4", 'bsc:0.11')
    """
    return FORMULA.sub("'", printable(name))


def _data(counts: Counts, settings: dict[str, Any] | None) -> str:
    tally = counts.tally
    fields = {
        "first": counts.first,
        "lengths": sorted(tally.lengths.items()),
        **({} if tally.rounds == tally.lengths else {"rounds": sorted(tally.rounds.items())}),
        "errors": tally.errors,
        "unfinished": tally.unfinished,
        "impossible": tally.impossible,
        "residual": tally.residual,
        "failures": tally.failures,
        "transitions": counts.transitions.tolist(),
        "elapsed_s": counts.elapsed_s,
        **({} if settings is None else {"settings": settings}),
    }
    text = json.dumps(fields, separators=(",", ":"))
    # These occur only inside names, where a spreadsheet might trim, split or evaluate them.
    return re.sub(r"[ ;=@]|(?<=,)[+-]", lambda found: f"\\u{ord(found[0]):04x}", text)


def _counts(fields: Any) -> Counts:
    lengths, rounds = (
        Counter({int(value): int(count) for value, count in pairs})
        for pairs in (fields["lengths"], fields.get("rounds", fields["lengths"]))
    )
    errors, unfinished, impossible = (
        int(fields[k]) for k in ("errors", "unfinished", "impossible")
    )
    failures = [int(number) for number in fields["failures"]]
    residual = float(fields["residual"])
    tally = Tally(lengths, errors, unfinished, impossible, residual, failures, rounds=rounds)
    transitions = np.array(fields["transitions"], np.int64)
    counts = Counts(int(fields["first"]), tally, transitions, float(fields["elapsed_s"]))
    ordered = 0 <= impossible <= unfinished <= errors <= tally.count and counts.first >= 0
    positive = min(*lengths, *lengths.values(), *rounds, *rounds.values()) > 0
    if not (ordered and positive and rounds.total() == tally.count and transitions.ndim == 2):
        raise ValueError("the counts are impossible")
    return counts
