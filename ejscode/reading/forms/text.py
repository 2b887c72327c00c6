"""Tell the text forms apart, and split delimited text into cells: CSV, columns, Markdown, LaTeX."""

import csv
import gc
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from ejscode.reading.cells import SPREADSHEET_ERROR, number, plain
from ejscode.reading.forms.brackets import read_brackets
from ejscode.reading.forms.structured import read_json
from ejscode.reading.guessing import labels
from ejscode.reading.guessing.lines import from_lines
from ejscode.reading.sheet import MARGIN, MAX_CELLS, MAX_LINES, MAX_SIDE, Hints, Sheet
from ejscode.support.errors import InputError
from ejscode.support.textfile import printable

_BLOCK_COMMENT = re.compile(r"^ *+[%#]\{ *$(?s:.*?)(?:^ *+[%#]\} *$|\Z)", re.MULTILINE)
_COMMENT_MARKS = (
    rf"(?<![^\s;\]\[)])(?!{SPREADSHEET_ERROR})(?:#|//)",
    # % begins a comment when no number comes before it, or when words follow.
    r"(?<!\w)(?<!\d[ \\])(?<![(,\t\"])%",
    r"(?<=[\d ,\t])%(?= *+[^\W\d])",
)
_COMMENT = re.compile(f"(?=[#%/])(?:{'|'.join(_COMMENT_MARKS)}).*", re.MULTILINE)
# Private-use characters stand for the marks in labels while the comments are removed.
_MARKS, _STAND_INS = "#%/", "\ue000\ue001\ue002"
_HIDE, _SHOW = str.maketrans(_MARKS, _STAND_INS), str.maketrans(_STAND_INS, _MARKS)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*+m")
_OCTAVE_VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)", re.MULTILINE)
_OCTAVE_DENSE = ("matrix", "float matrix", "bool matrix")
_LATEX_FRACTION = re.compile(r"\\[dt]?frac\{(\d+)\}\{(\d+)\}")
_LATEX_LAYOUT = re.compile(r"\\(?:begin|end)(?:\{[^{}]*\})+|\\(?:hline|\w{3,6}rule|\[|\])|\$")
# Weka prints its other results above the matrix, and R's caret prints them below.
_REPORT = re.compile(
    r"\A(?s:.*)=== Confusion Matrix ===|<-+ ?[cC]lassified as"
    r"|\n *+(?:Overall Stat|Accuracy : )(?s:.*)"
)
_LABEL_AFTER_BAR = re.compile(r"^([\d. \t]++)\|(?=[^|\n]*?[^\W\d])([^|\n\"]++)$", re.MULTILINE)
_TOLD_SIDE = re.compile(r"(?i)\b(row|col)(?:umn)?s?(?: labels)?(?: are| is| ?[:=])(?: the)? ?(\w+)")
# A comma may be a decimal mark, and spaces may be anywhere, so those two are tried last.
_DELIMITERS = "\t;|&, "
_SAMPLE_LINES, _SAMPLE_CHARACTERS, _HEAD = 12, 400, 2**14
# A list's lines may be "label: 40" or "label = 40", or else "40: label".
_AMOUNT = r"[-+]?\.?\d(?:[\d.,'/eE+-]| ?%| \d{3}\b)*?"
_KEYED = (
    re.compile(rf"(?m)^ *+(?:- (?=\w))?(.{{1,200}}?) *+(?:[-=]>|[:=]) *+({_AMOUNT}),? *+$"),
    re.compile(rf"(?m)^ *+({_AMOUNT}) *+[:=] *+((?![\d.]+[ ,;|]).{{1,200}})$"),
)
# A label and one number, which has within it the mark that is not the delimiter.
_PAIRS = {
    ",": re.compile(r'([^,]*[^\d,\s]|".*"), *\d+( \d{3})*|\d+( \d{3})*, *([^\d,\s][^,]*|".*")'),
    " ": re.compile(r"[^\t;|,]*[^\d,;|\s] +\d+(,\d+)*%?| *\d+(,\d+)*%? +[^\d,;|\s][^\t;|,]*"),
}
# A quoted cell with line breaks in it, and the rest of its row.
_IN = r'(?:[^"\n]|""){0,200}+'
_BROKEN = re.compile(rf'(?<![^\n,;\t])"(?![\n,;\t]){_IN}(?:\n{_IN}){{1,3}}"(?![^\n,;\t]).*')
_NO_CELLS = re.compile(r"[\s,;\"]*+|```\w*|(?=(?:[^-_]*+[-_]){3})[-_=+|:\s]*+")


def read_text(text: str, hints: Hints) -> Sheet:
    """Read a table from any text form."""
    _check_size(text, hints)
    if re.match(r"\s*+(%%MatrixMarket|<\?xml|<!doctype|<html)", text, re.IGNORECASE):
        raise InputError("Matrix Market, XML and HTML are not read. Save the numbers as CSV.")
    text = plain(_COLOUR_CODE.sub("", text))
    if sheet := read_json(text, hints):
        return sheet
    told = {side.lower(): title for side, title in _TOLD_SIDE.findall(text[:_HEAD])}
    if " name: " in text and _OCTAVE_VARIABLE.search(text):
        text, hints = _octave_variable(text, hints), hints._replace(header=bool(hints.header))
    # The garbage collector would scan a million rows many times over, and find nothing.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        if '"' in text:  # Move a cell's line breaks after its row, to keep the line numbers.
            text = _BROKEN.sub(lambda r: r[0].replace("\n", " ") + "\n" * r[0].count("\n"), text)
        bare = _without_comments(text, hints)
        sheet = read_json(bare, hints) or read_brackets(bare, hints) or _read_delimited(bare, hints)
        if hints.vector and sheet.places:
            used = {*sheet.places, sheet.header_place}
            lines = enumerate(text.split("\n"), start=1)
            remarks = {n: line.strip(" \t|") for n, line in lines if n not in used and line.strip()}
            sheet = replace(sheet, remarks=remarks)
    except csv.Error:
        raise InputError("a cell is too long to be a number or a label. Remove it.") from None
    finally:
        if was_collecting:
            gc.enable()
    told = {side: title for side, title in told.items() if labels.rank(title)}
    return replace(sheet, down=told.get("row", sheet.down), across=told.get("col", sheet.across))


def _check_size(text: str, hints: Hints) -> None:
    """Refuse at a glance what is far too much, before any slower look."""
    # Normalising can swell what is not ASCII many times over.
    foreign = 0 if text.isascii() else len(text) - len(text.encode("ascii", "ignore"))
    marks = max(foreign, *map(text.count, "#%[{("))
    if len(text) > hints.max_bytes or marks > 2 * MAX_LINES or text.count("\n") > 2 * MAX_LINES:
        raise hints.too_large()
    if max(map(text.count, ".,;|&")) > MAX_CELLS or len(text.split(None, MAX_CELLS)) > MAX_CELLS:
        raise hints.too_large()
    if not text.strip():
        raise InputError("there is nothing in it.")


def _octave_variable(text: str, hints: Hints) -> str:
    """The lines of the wanted variable, in a text file from Octave's `save`."""
    parts = _OCTAVE_VARIABLE.split(text)
    candidates = []
    for name, kind, content in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        shape = [int(side) for side in re.findall(r"(?:rows|columns): (\d{1,9})", content)]
        if "matrix" in kind and (not shape or hints.wants(shape)):
            candidates.append((name.strip(), (kind.strip(), shape, content)))
    kind, shape, content = hints.only(candidates, "variable")
    if kind not in _OCTAVE_DENSE or not shape:
        raise InputError(f"Octave's '{printable(kind, 30)}' is not read as text. Use save -v7.")
    if len(re.findall(r"^ *+[^\s#%]", content, re.MULTILINE)) != shape[0]:
        raise InputError(f"the matrix should have {shape[0]} rows, but has not. Save it again.")
    return content


def _without_comments(text: str, hints: Hints) -> str:
    if not any(mark in text for mark in ("#", "%", "//")):
        return text
    text = _BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    kept = _marked_cells(text, hints)
    if kept:
        text = "\n".join(kept.get(line, line) for line in text.split("\n"))
    if hints.vector:
        # In "40% reed" a label follows the mark, and no comment.
        text = re.sub(r"(?<=\d)%", "%".translate(_HIDE), text)
    return _COMMENT.sub("", text).translate(_SHOW)


def _marked_cells(text: str, hints: Hints) -> dict[str, str]:
    """The lines in which # or % is a label and begins no comment, each with that mark hidden.

    Such a line has the width of the table only with the cell that holds the mark.
    """
    marked = [*islice(filter(_COMMENT.search, dict.fromkeys(text.split("\n"))), 4 * MAX_SIDE)]
    clean = [line for _, line in _lines(_COMMENT.sub("", text[: 16 * _HEAD]))][:MARGIN]
    sample = clean[-_SAMPLE_LINES:]
    if not sample or re.search(r"\[\s*+[\d.\[]|\{", sample[0] + sample[-1]):
        return {}
    delimiter = _delimiter(sample)
    rows = [_split(line, delimiter) or [""] for line in clean]
    width = max(map(len, rows[-_SAMPLE_LINES:]))
    starts = {next(filter(None, row), "") for row in rows}
    inner = {cell for row in rows for cell in row[1:]}
    kept = {}
    for line in sorted(marked, key=lambda each: each.lstrip(" |")[:1] in _MARKS):
        cells, bare = _split(line, delimiter), line.lstrip("#% ")
        first, *others = [cell for cell in cells if cell] or [""]
        if delimiter == " " and len(cells) > width and not re.search(r"\d +[#%]", line):
            cells = re.split(r"\s{2,}", line.strip())
        names = _split(bare, delimiter)
        if len(names) == width and line[0] in "#%" and labels.sides(names):
            # NumPy's savetxt writes a header as a comment, and a log needs its header.
            kept[line] = bare
        elif width - len(cells) not in (0, delimiter == " "):
            continue
        elif line.lstrip(" |")[:1] not in _MARKS:
            if sum(map(bool, _split(_COMMENT.sub("", line), delimiter))) <= len(others):
                kept[line] = line.translate(_HIDE)
                inner.update(cells)
        elif first in inner:
            kept[line] = line.translate(_HIDE)
        elif first in ("#", "%") and others and (width > 2 or delimiter != " " or hints.vector):
            # Where the rows have labels, a row that was commented out would still show its own.
            is_a_row = len(cells) == width and None not in map(number, others)
            if (is_a_row and any(map(str.isalpha, starts))) or {"#", "%", *starts} >= {*others}:
                kept[line] = line.translate(_HIDE)
                inner.update(() if is_a_row else cells)
    return kept


def _read_delimited(text: str, hints: Hints) -> Sheet:
    if "&" in text and "\\\\" in text:
        text = _LATEX_LAYOUT.sub("", _LATEX_FRACTION.sub(r"\1/\2", text))
        text = re.sub(r"\\\\ *\n?", "\n", text).replace("\\%", "%")
    if "Confusion Matrix" in text or "lassified as" in text or "Accuracy : " in text:
        text = _REPORT.sub(lambda report: "\n" * report[0].count("\n"), text)
    if "|" in text:
        text = _LABEL_AFTER_BAR.sub(_label_first, text)
    keyed = _keyed_form(text) if hints.vector else None
    lines = _lines(keyed.sub(r"\1\t\2", text) if keyed else text)
    if len(lines) == 1 and text.count(";") <= MAX_LINES and not (hints.vector and ";;" in text):
        lines = _lines(lines[0][1].replace(";", "\n"))
    if len(lines) > MAX_LINES:
        raise hints.too_large()
    sample = [line for _, line in lines[-_SAMPLE_LINES:]]
    delimiter = "\t" if keyed else _delimiter(sample)
    is_open = delimiter in ", " or not (keyed or delimiter in "".join(sample))
    for mark, pair in _PAIRS.items() if hints.vector and is_open else ():
        fitting = sum(bool(pair.fullmatch(line[:_SAMPLE_CHARACTERS])) for line in sample)
        delimiter = mark if 2 * fitting > len(sample) else delimiter
    width = min((len(_split(line, delimiter)) for line in sample), default=0)
    hints.check_size((len(lines), width))
    sheet = from_lines(_rows(lines, delimiter), hints, delimiter)
    sheet = replace(sheet, is_indexed=keyed is _KEYED[0])
    # No decimal comma has a space after it.
    return replace(sheet, delimiter=", ") if delimiter == "," and ", " in sample[-1] else sheet


def _keyed_form(text: str) -> re.Pattern[str] | None:
    """The form of a list in which most lines have a colon or an equals sign beside their number."""
    sample = "\n".join(line for _, line in _lines(text[:_HEAD])[:MARGIN])
    form = max(_KEYED, key=lambda each: len(each.findall(sample)))
    pairs = form.findall(sample)
    if len(pairs) < max(2, sample.count("\n") / 2 + 1):
        return None
    if len(re.findall(r"(?m)[:=][\d.]+,[\d.]+$", sample)) == len(pairs):
        # The comma may be the delimiter instead, after labels such as x=1 or 09:00.
        if len(dict(pairs)) < len(pairs) or re.search(r":0\d|\.\d*,|,\d*\.", sample):
            return None
        if all(re.fullmatch(r"\d\d,\d+", amount) and key[-1].isdigit() for key, amount in pairs):
            shown = printable(":".join(pairs[0]), 30)
            raise InputError(f"'{shown}' may be cut at its colon or at its comma. Use a tab.")
    return form


def _label_first(row: re.Match[str]) -> str:
    """Weka ends each row with a bar and a label, which may hold numbers of its own."""
    return f'"{row[2].strip()}" {row[1]}' if len(row[1].split()) > 1 else row[0]


def _lines(text: str) -> list[tuple[int, str]]:
    return [
        (place, line.rstrip("; "))
        for place, line in enumerate(text.split("\n"), start=1)
        if line[:1].isalnum() or not _NO_CELLS.fullmatch(line)
    ]


def _rows(lines: list[tuple[int, str]], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # Most long lists need no tidying but in their header, and are split several times faster.
    places, texts = [place for place, _ in lines], [line for _, line in lines]
    rest = "".join(texts[MARGIN:])
    marks = {*"\"'", *("%/|\\" if delimiter == " " else " \t")} - {delimiter}
    head = len(lines) if any(mark in rest for mark in marks) else MARGIN
    rows = [_split(line, delimiter) for line in texts[:head]]
    rows += [line.split(None if delimiter == " " else delimiter) for line in texts[head:]]
    if delimiter != " ":
        return zip(places, rows, strict=True)
    shapes = Counter((len(row) - _lead(row), _lead(row)) for row in rows[:MAX_SIDE])
    size = max(shapes, key=lambda shape: shape[0] * shapes[shape], default=(0, 0))[0]
    if len(lines) <= MAX_SIDE and (wide := _split_at_wide_gaps(texts)):
        rows = wide
    elif size and sum(shape[0] == size and shape[1] > 0 for shape in shapes) > 1:
        # Labels of several words are one cell each, or the numbers would not line up.
        leads = zip(rows, map(_lead, rows), strict=True)
        rows = [[" ".join(r[:n]), *r[n:]] if 0 < n == len(r) - size else r for r, n in leads]
    return zip(places, rows, strict=True)


def _split_at_wide_gaps(lines: list[str]) -> list[list[str]]:
    """The cells, if single spaces stand only within labels, as when pandas prints "got 10"."""
    rows = [re.split(r"\s{2,}", line.strip()) for line in lines]
    gapped = [cell for row in rows if len(row) > 1 for cell in row if " " in cell]
    ends = [cell.rpartition(" ") for cell in gapped]
    # "level 2" and "level 4" are labels, but "a 40" and "b 12" each end in an entry.
    stems = Counter(stem for stem, _, last in ends if number(last) is not None)
    is_clean = all(count > 1 and number(stem.split()[-1]) is None for stem, count in stems.items())
    is_clean &= not any(re.match(r"[-\d.]|.*[\"|]", cell) for cell in gapped)
    widths = [len(row) for row in rows if number(row[-1]) is not None]
    if not (gapped and is_clean and min(widths, default=0) > 1 < len(widths)):
        return []
    # A header that fits without them stays as it is, unless it begins with the label of a row.
    starts = {row[0] for row in rows if number(row[-1]) is not None}
    return [
        row if len(line.split()) > widths[-1] or row[0] in starts else line.split()
        for row, line in zip(rows, lines, strict=True)
    ]


def _lead(row: list[str]) -> int:
    """How many words come before the first number."""
    return next((place for place, cell in enumerate(row) if number(cell) is not None), len(row))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if re.fullmatch(r" *+[^\w\s] ++[\d.,%]++", line):
            return line.split()  # A list of characters has marks of any kind as its labels.
        if "%" in line or "/" in line or "|" in line or "\\" in line:
            line = re.sub(r"(?<=\d) (?=%)| (?=[/\\])|(?<=[/\\]) |(?<!\S)\|(?!\S)", "", line)
        line = " ".join(line.split())
    cells = (line := line.rstrip(delimiter)).split(delimiter)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        # A spreadsheet that did not know the delimiter keeps each whole line in one quoted cell.
        cells = cells[0].split(delimiter) if len(cells) == 1 else cells
    return [cell.strip().strip("'") for cell in cells]


def _delimiter(sample: list[str]) -> str:
    """The first delimiter that cuts two lines cleanly into numbers, or else the least bad."""
    scores = {}
    for delimiter in _DELIMITERS:
        tallies = [_tally(line, delimiter) for line in sample]
        rows = [(numbers, scraps) for _, numbers, scraps in tallies if numbers > 1]
        if sum(not scraps for _, scraps in rows) > 1:
            return delimiter
        # A list of words, or of words and one number, has only its cuts to go by.
        cuts_most = 2 * sum(cells > 1 and not scraps for cells, _, scraps in tallies) > len(sample)
        if cuts_most and delimiter in "\t;|" and 2 * sum(t[1] > 0 for t in tallies) > len(sample):
            return delimiter
        scores[delimiter] = max(0, sum(2 * numbers - scraps for numbers, scraps in rows)), cuts_most
    best = max(scores, key=scores.__getitem__)
    spaced = [line.rpartition(" ")[0] for line in sample if re.fullmatch(r"[^,]+ \d+,\d+%?", line)]
    return " " if best == "," and len(set(spaced)) > max(1, len(sample) / 2) else best


def _tally(line: str, delimiter: str) -> tuple[int, int, int]:
    """How many cells there are, how many are numbers, and how many are scraps of numbers."""
    cells = _split(line[:_SAMPLE_CHARACTERS], delimiter)
    if len(line) > _SAMPLE_CHARACTERS:
        cells.pop()
    numbers = scraps = 0
    for cell in cells:
        # Between commas, "400 200" is the end of one number and the start of the next.
        if number(cell) is not None and not (delimiter == "," and re.search(r"\d \d", cell)):
            numbers += 1
        elif re.fullmatch(r"[-+\d.,;|&%/\seE]+", cell) and re.search(r"\d[,;|&\s]", cell):
            scraps += 1
    return len(cells), numbers, scraps
