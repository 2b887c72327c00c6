"""Read a matrix written in brackets, as NumPy, Python, MATLAB, Julia and Mathematica do.

Nothing is evaluated. Code that could change the matrix is refused rather than passed over.
"""

import re
from typing import NamedTuple

from ejscode.reading.cells import check_counts, not_a_number, number
from ejscode.reading.sheet import MAX_SIDE, Hints, Sheet, from_array
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

_BRACKET = re.compile(r"[\[\]{}()]")
_MAX_BRACKETS = 8 * MAX_SIDE
_OPENING = re.compile(r"\[|\{(?=\s*\{)|\((?=\s*\(\s*[\d.])")
_SCALAR = re.compile(r"\b(?:np|numpy)\.(?:float|u?int)\d+\(([^()]{1,40})\)")
_FRACTION = re.compile(r"\b(?:Fraction|Rational)\((\d+), ?(\d+)\)")
_MATRIX_STRING = re.compile(r"""(matrix\()["']([^"'\[(]++)["']""")
_ONE_ROW_A_LINE = re.compile(r"(?:- )?([\[(][^\[\]()]*[\])]),?")
_BEFORE = re.compile(
    r"""\{?\s*(?:["']?(?P<name>[\w. ]+?)["']?\s*(?::?=|:|<-)\s*|[^=]*:)?
    (?:(?:\w+\.)*(?:(?:as)?array|[mM]atrix|tensor|single|double|\w*Channel|DataFrame)\(\s*)*""",
    re.VERBOSE,
)
_AFTER = re.compile(r"(?:\s|[,)}]|(?:dtype|shape|device)=(?:\([\d, ]*\)|[\w.':\"]+))*")


class _Literal(NamedTuple):
    start: int
    end: int
    rows: list[str]


def read_brackets(text: str, hints: Hints) -> Sheet | None:
    """Return the bracketed matrix or vector in text that has no comments left, if there is one."""
    if not _BRACKET.search(text):
        return None
    if hints.vector:
        text = re.sub(r"\A\s*+(\w++ *+(?:=|<-) *+)?c?[({]([^(){}]*+)[)}]\s*+\Z", r"\1[\2]", text)
    text = _FRACTION.sub(r"\1/\2", _SCALAR.sub(r"\1", text))
    text = _join_rows(_MATRIX_STRING.sub(r"\1[\2]", text)).replace("\\\n", " ")
    # MATLAB continues a line after "...", but in nested brackets NumPy marks a gap with it.
    if not re.search(r"\[\s*+\[", text):
        text = re.sub(r"\.\.\.(?: *+[^\W\d].*|[ \t]*+)\n", " ", text)
    if sum(map(text.count, "[]{}()")) > _MAX_BRACKETS:
        raise hints.too_large()
    matrices = [literal for literal in _literals(text) if _is_sought(literal.rows, hints)]
    if not matrices:
        if not hints.vector and re.fullmatch(r"\[[-\d\s.,/%e\[\]]*+(?<=\])", text.strip()):
            raise InputError("the brackets hold a single list. Give one row for each input.")
        return None
    literal = hints.only([(_name(text, each), each) for each in matrices], "variable")
    _check_surroundings(text, literal)
    rows = literal.rows
    if hints.vector and text.count("[") == 1 and (len(rows[0]) > 50 or rows[0].endswith(",")):
        # NumPy wraps a long vector.
        rows = [" ".join(rows)]
    hints.check_size((len(rows), max(len(row.replace(",", " ").split()) for row in rows)))
    cells = _cells(rows)
    values = [[_value(cell, row) for cell in each] for row, each in enumerate(cells, start=1)]
    sheet = from_array(values, hints)
    check_counts(cells[bool(hints.header) :], sheet.values)
    return sheet


def _join_rows(text: str) -> str:
    """Put outer brackets round rows that were printed one by one."""
    lines = text.split("\n", 2 * MAX_SIDE)
    rows = [_ONE_ROW_A_LINE.fullmatch(line.strip()) for line in lines if line.strip()]
    if len(rows) > 1 and all(rows):
        return "[" + ",".join(row[1] for row in rows if row) + "]"
    return text


def _literals(text: str) -> list[_Literal]:
    """Each outermost pair of brackets, with the text of its rows."""
    literals = []
    end = 0
    while opening := _OPENING.search(text, end):
        depth = 0
        for bracket in _BRACKET.finditer(text, opening.start()):
            depth += 1 if bracket[0] in "[{(" else -1
            if depth == 0:
                end = bracket.end()
                break
        else:
            if re.match(r"[\[{(\s]*[-+.\d]", text[opening.start() :]):
                raise InputError("a bracket is never closed. In a shell, put the matrix in quotes.")
            break
        literals.append(_Literal(opening.start(), end, _rows(text[opening.end() : end - 1])))
    return literals


def _rows(inside: str) -> list[str]:
    inside = re.sub(r"\b(?:np\.)?array\((\[[^\[\]]*\])\)", r"\1", inside)
    if inside.lstrip()[:1] not in ("[", "{", "("):
        return [row for row in re.split(r"[;\n][;\s]*", inside) if row.strip()]
    parts = re.split(r"[\[{(]([^\[\]{}()]*)[\]})]", inside)
    for between in parts[::2]:
        if _BRACKET.search(between):
            raise InputError("the brackets nest more than two deep. Give a list of rows.")
        if stray := between.strip(",; \t\n"):
            raise not_a_number("the matrix", stray)
    return parts[1::2]


def _is_sought(rows: list[str], hints: Hints) -> bool:
    """Tell a matrix, even a faulty one, from a vector, and both from a unit such as [dB]."""
    if hints.vector:
        return bool(re.match(r"[-+\s'\"]*+[\d.][^\s,]*+[\s,]++\S", " ".join(rows)))
    entries = (re.search(r"[^\s,][\s,]+[^\s,]", row) for row in rows)
    return len(rows) > 1 and any(entries) and any(re.search(r"\d", row) for row in rows)


def _statement_before(text: str, literal: _Literal) -> str:
    before = text[max(literal.start - 200, 0) : literal.start]
    # A call may open on the line above its argument.
    before = re.sub(r"\(\s+", "(", before)
    return " ".join(re.split(r"[;\n]", before)[-1].split())


def _name(text: str, literal: _Literal) -> str:
    match = _BEFORE.fullmatch(_statement_before(text, literal))
    return (match["name"] or "").strip() if match else ""


def _check_surroundings(text: str, literal: _Literal) -> None:
    before = _statement_before(text, literal)
    after, *later = re.split(r"[;\n]", text[literal.end :], maxsplit=1)
    code = "" if _BEFORE.fullmatch(before) else before
    code = code or ("" if len(after) < 200 and _AFTER.fullmatch(after) else after)
    name = re.escape(_name(text, literal))
    change = rf"(?<![\w.]){name} *+(?:[(\[][^=\n]{{0,80}})?[-+*/.]*+=(?!=).*"
    if not code and name and (match := re.search(change, "".join(later))):
        code = match[0]
    if code:
        raise InputError(
            f"'{printable(code.strip(), 30)}' may change the matrix, and code is never run. "
            "Write out the numbers alone (--transpose swaps rows and columns)."
        )
    outside = f"{text[: literal.start]}x{text[literal.end :]}"
    if re.search(r"^[ \t]*+[\d.]++[ \t,]++\d[-\d.,; \te]*+$", outside, re.MULTILINE):
        raise InputError("there are numbers outside the brackets too. Keep one matrix.")


def _cells(rows: list[str]) -> list[list[str]]:
    """Split rows at spaces and commas, but for commas that can only be decimal marks."""
    rows = [" ".join(row.split()) for row in rows]
    rows = [re.sub(r" ?/ ?", "/", row).replace(" %", "%").strip(", ") for row in rows]
    mixed = any(" " in row and re.search(r"\d,\d", row) for row in rows)
    if not mixed or any("." in row or "/" in row for row in rows):
        return [re.split(r" ?, ?| ", row) for row in rows]
    cells = [re.split(r" ?, | ,?", row) for row in rows]
    for row, each in enumerate(cells, start=1):
        for cell in each:
            if "," in cell and not re.fullmatch(r"0,\d+|1,0+|\d+,\d+(%|[eE]-\d+)", cell):
                raise InputError(
                    f"'{printable(cell, 30)}' in row {row} may be one number or two. "
                    "Use decimal points, and the same separator between all entries."
                )
    return cells


def _value(cell: str, row: int) -> float:
    value = number(cell.strip("'\""))
    if value is None:
        raise not_a_number(f"row {row}", cell)
    return value
