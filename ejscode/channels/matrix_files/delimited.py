"""Split delimited text into cells: CSV in its dialects, columns, Markdown and LaTeX."""

import csv
import re

from ejscode.channels.matrix_files.cells import number
from ejscode.channels.matrix_files.found import MAX_SIDE, Found, Hints, too_large
from ejscode.channels.matrix_files.table import read_table, table_lines
from ejscode.support.errors import InputError

# A comma may be a decimal mark, and spaces may be anywhere, so those two are tried last.
_DELIMITERS = "\t;|&, "
_SAMPLE_LINES = 12
_SAMPLE_CHARACTERS = 400
_RULE = re.compile(r"[-=+|:\s]*")
_LATEX_FRACTION = re.compile(r"\\[dt]?frac\{(\d+)\}\{(\d+)\}")
_LATEX_LAYOUT = re.compile(r"\\(?:begin|end)(?:\{[^{}]*\})+|\\(?:hline|\w{3,6}rule|\[|\])|\$")


def read_delimited(text: str, hints: Hints) -> Found:
    """Read a table from text that has no comments left."""
    if "&" in text and "\\\\" in text:
        text = _LATEX_LAYOUT.sub("", _LATEX_FRACTION.sub(r"\1/\2", text))
        text = re.sub(r"\\\\ *\n?", "\n", text).replace("\\%", "%")
    lines = _lines(text)
    if len(lines) == 1:
        lines = _lines(lines[0][1].replace(";", "\n"))
    delimiter = _delimiter([line for _, line in lines[-_SAMPLE_LINES:]])
    try:
        rows = table_lines((place, _split(line, delimiter)) for place, line in lines)
    except csv.Error:
        raise InputError("a cell is too long to be a number or a label. Remove it.") from None
    return read_table(rows, hints, spaced=delimiter == " ")


def _lines(text: str) -> list[tuple[int, str]]:
    lines: list[tuple[int, str]] = []
    place, end = 1, 0
    # Lines of nothing but delimiters are not even looked at: a spreadsheet can leave a million.
    for match in re.finditer(r"^[ \t,;\"]*+[^\n].*", text, re.MULTILINE):
        place += text.count("\n", end, match.start())
        end = match.start()
        if not _RULE.fullmatch(match[0]) or match[0].count("-") < 3:
            lines.append((place, match[0].rstrip("; ")))
        if place > 2**20 or len(lines) > MAX_SIDE:
            raise too_large()
    return lines


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"(?<=\d) (?=%)|(?<=\d) (?=/)|(?<=/) (?=\d)", "", line)
        line = " ".join(line.split(maxsplit=2 * MAX_SIDE))
    line = line.rstrip(delimiter)
    if line.count(delimiter) >= 2 * MAX_SIDE:
        raise too_large()
    if '"' not in line:
        return line.split(delimiter)
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    # A spreadsheet that did not know the delimiter keeps each whole line in one quoted cell.
    return cells[0].split(delimiter) if len(cells) == 1 else cells


def _delimiter(sample: list[str]) -> str:
    """The first delimiter that cuts two lines cleanly into numbers, or else the least bad."""
    scores = {}
    for delimiter in _DELIMITERS:
        tallies = [_tally(line, delimiter) for line in sample]
        rows = [(numbers, scraps) for numbers, scraps in tallies if numbers > 1]
        if sum(not scraps for _, scraps in rows) > 1:
            return delimiter
        scores[delimiter] = sum(2 * numbers - scraps for numbers, scraps in rows)
    return max(scores, key=scores.__getitem__)


def _tally(line: str, delimiter: str) -> tuple[int, int]:
    """How many cells are numbers, and how many are scraps of numbers."""
    cells = [cell.strip(" '\t") for cell in _split(line[:_SAMPLE_CHARACTERS], delimiter)]
    if len(line) > _SAMPLE_CHARACTERS:
        cells.pop()
    numbers = scraps = 0
    for cell in cells:
        # Between commas, "400 200" is the end of one number and the start of the next.
        if number(cell) is not None and not (delimiter == "," and re.search(r"\d \d", cell)):
            numbers += 1
        elif re.fullmatch(r"[-+\d.,;|&%/\seE]+", cell) and re.search(r"\d[,;|&\s]", cell):
            scraps += 1
    return numbers, scraps
