"""What the words and numbers that label a table say about it."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ejscode.reading.cells import number
from ejscode.support.arrays import Floats

# Of two titles, the one with the higher rank names what was sent. The ranks in between depend on
# their partner: "observed" is the output beside "sent", and the input beside "predicted".
SENT, RECEIVED = 2, -2
_RANKS = {
    SENT: "sent send tx transmit transmitted in input inputs true truth actual actuals reference "
    "ref target targets stimulus source expected gold real known prepared written original from "
    "presented spoken intended gt gesendet",
    RECEIVED: "received receive recv rcvd rx out output outputs predicted prediction predictions "
    "pred preds response decoded detected decided decision measured classified estimated "
    "estimate est read got to heard perceived guess assigned hat yhat ypred empfangen",
    1: "x",
    -1: "y",
    0: "observed obs label labels class classes",
}
_RANK = {word: rank for rank, words in _RANKS.items() for word in words.split()}
_FILLER = re.compile(r"(symbol|sym|bit|value|state|level)s?|category|condition|data|ground|as|test")
_WORD = re.compile(r"[A-Z]?[a-z]+|[^\W\d_]+|[-+]?\d[\d.]*|[^\w\s:=\[\](),.]")


def _kind(pattern: str) -> re.Pattern[str]:
    """Match a label in either case. Labels over 100 characters never match, to bound the time."""
    return re.compile(rf"(?=.{{1,100}}\Z)(?:{pattern})", re.IGNORECASE)


ROW_NAMES = _kind(
    r"(index|idx|id|row|symbol|label|class|level|state|digit|name|message|no|nr|#)s?([\W_].*)?"
    r"|.*\w *[\\/] *\w.*|unnamed: [\d.]+"
)
TOTAL = _kind(
    r"(\w+[ _])?_*(totals?|totale|totaal|sums?|summe|somme|suma|gesamt\w*|all|overall"
    r"|σ|∑|合计|итого)_*:?"
)
SCORE = _kind(
    r"(.*[\W_])?(recall|precision|accuracy|acc|f1|score|sensitivity|specificity|rate|ratio|percent"
    r"|percentage|pct|[tf][pn]r|[pn]pv|[bs]er|iou|kappa|mean|avg|average)([\W_].*)?"
    r"|.*\w.*%.*|%.*\w.*|class\.error|\(blank\)"
)
COUNT = _kind(
    r"(.*[\W_])?(counts?|n|num|number|freq|frequency|occurrences|cases|times|trials|samples|size"
    r"|support|total|weights?|prior|p|prob|probability|proportion|value)([\W_].*)?"
)
HITS = _kind(r"(.*[\W_])?(err|errors?|wrong|(in)?correct|right|hits?|miss\w*|[tf][pn])")
# The words of a table of results: how often it went right or wrong, of how many, and at what SNR.
_RIGHT = _kind(
    r"(.*[\W_])?(correct\w*|right|richtig|hits?|ok|good|success\w*|accuracy)\W?|received"
)
_WRONG = _kind(
    r"(.*[\W_])?(n?(bit|sym|frame)?err(s|ors?)?|wrong|incorrect\w*|miss(es|ed)?|flips|falsch|bad"
    r"|fehler|mis(class|match)\w*|fail(ed|ures?)|los[st]|dropped|([bsfpw]|bl)er)([\W_].*)?"
)
_TRIALS = _kind(r"(.*[\W_]|n|num)?(bits|symbols|frames|packets|blocks|trials|attempts)|n|sent")
_SETTING = _kind(r"(.*[\W_])?(si?nr|e[bs][\W_]?n[0o])\w*(\W.*)?|.*[\W_]dbm?\W?")
NO_DECISION = _kind(
    r"(eras|reject|un|abst|inval|miss|drop|delet|fail|sil|ambig|inconc|indet|no[nt\W_]|err).*"
    r"|lost|loss|others?|null|nil|nan|blank|empty|void|idle|off|noise|background|time.?out|both"
    r"|neither|maybe|e|\?|eps|epsilon|mid|middle|zero"
)
CELL_OF_A_TABLE = _kind(
    r"[tf][pn]|(true|false)[ _]?(pos|neg)\w*|hits?|miss(es)?|false.?alarms?|correct.?rej\w*|fa|cr"
    r"|n_?[01]{2}|\w+ ?(->|→) ?\w+"
)


def words(label: str) -> list[str]:
    found = _WORD.findall(label[:200].replace(",", "."))
    return [word.lower() if word[1:] else word for word in found]


def shared_words(labels: Sequence[str]) -> str:
    """What all the labels say of their side, as "sent_a" and "sent_b" both say "sent"."""
    said = [words(label) for label in labels[:2048]] or [[]]
    return " ".join(word for word in said[0] if word in _RANK and all(word in s for s in said))


def rank(title: str) -> int | None:
    """How surely a title names what was sent, or None if it says something else too.

    >>> rank("True label"), rank("y_pred"), rank("class"), rank("Reference run")
    (2, -2, 0, None)
    """
    said = [word for word in words(title) if word.isalpha() and not _FILLER.fullmatch(word)]
    ranks = [_RANK[word.lower()] for word in said if word.lower() in _RANK]
    if not ranks or len(ranks) < len(said) or {SENT, RECEIVED} <= set(ranks):
        return None
    return max(ranks, key=abs)


def sides(headings: Sequence[str]) -> tuple[int, int] | None:
    """The places of the one heading for what was sent, and of the one for what was received."""
    ranks = list(map(rank, headings[:64]))
    known = sorted(each for each in ranks if each is not None)
    if not known or known[-1] - known[0] < 2 or known[0] == known[1] or known[-1] == known[-2]:
        return None
    return ranks.index(known[-1]), ranks.index(known[0])


def names_the_rows(heading: str) -> bool:
    return bool(ROW_NAMES.fullmatch(heading)) or rank(heading) in (SENT, RECEIVED, 0)


def tallies(kept: Sequence[str], every: Sequence[str]) -> list[str]:
    """The labels, such as "errors", that show the `kept` ones to name results and not symbols."""
    wrong, settings = (list(filter(kind.fullmatch, every)) for kind in (_WRONG, _SETTING))
    kinds = (_RIGHT, _WRONG, _TRIALS, _SETTING)
    results = [name for name in kept if any(kind.fullmatch(name) for kind in kinds)]
    has_correct = any(name.lower().startswith("correct") for name in kept)
    has_trials = bool(settings and results) or any(map(_TRIALS.fullmatch, kept))
    is_a_tally = len(results) == len(kept) or has_trials or (has_correct and len(results) > 1)
    is_a_tally &= bool(wrong) or has_correct
    return list(dict.fromkeys([*settings, *results, *wrong])) if is_a_tally else []


def is_margin(label: str) -> bool:
    return bool(TOTAL.fullmatch(label) or SCORE.fullmatch(label))


def symbol(label: str) -> str:
    """The symbol that a label names, by which an output is paired with an input.

    >>> symbol("predicted_cat"), symbol("got 10"), symbol("x=1.0"), symbol("true")
    ('cat', '10', '1', 'true')
    """
    said = [re.sub(r"\.0*$", "", word) for word in words(label)]
    own = [word for word in said if word.lower() not in _RANK and not _FILLER.fullmatch(word)]
    return " ".join(own or said[-1:]) or label


def are_among(labels: Sequence[str], others: Sequence[str]) -> bool:
    """Whether two or more labels, totals and scores aside, all name symbols of the `others`."""
    own = {symbol(label) for label in labels[:2048] if label and not is_margin(label)}
    return len(own) > 1 and own <= set(map(symbol, others[:2048]))


def style(label: str) -> str:
    """How a label is written: as a code, or as a word in some case. One table's tend to agree."""
    name = symbol(label)
    if len(name) < 2 or re.search(r"\d", name) or not re.search(r"\w", name):
        return "code"
    return "upper" if label.isupper() else "title" if label[0].isupper() else "lower"


def is_unlike(heading: str, others: Sequence[str]) -> bool:
    """Whether a heading is written unlike two or more others, and is no word for an erasure."""
    if not heading or number(heading) is not None or NO_DECISION.fullmatch(heading):
        return False
    if re.search(r"\d", heading):
        return sum(number(other) is not None for other in others) > 1
    codes = [other for other in others if other and style(other) == "code"]
    numbered = [code for code in codes if re.search(r"\d", code)]
    return len(numbered) > 1 or (len(codes) == len(others) > 1 and len(heading) > 2)


def are_numbered(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1, count in binary, or are levels round zero.

    >>> [are_numbered(text.split()) for text in ("0 1", "00 01 10", "-3 -1 1 3", "1 0", "0.0 1.0")]
    [True, True, True, False, False]
    """
    values = [value for value in map(number, cells) if value is not None]
    if len(cells) < 2 or len(values) < len(cells):
        return False
    counting = list(range(len(cells)))
    if counting in (values, [value - 1 for value in values]):
        # 0.0 and 1.0 are how probabilities are written, not labels.
        return values != [0, 1] or all(map(str.isdigit, cells))
    if all(cell == f"{index:0{len(cells[0])}b}" for index, cell in enumerate(cells)):
        return True
    return len(set(values)) == len(values) and values == [-value for value in reversed(values)]


def in_order(labels: Iterable[str], inputs: Sequence[str] = ()) -> list[str]:
    """Sort labels: numbers rising, then words as they came, with the `inputs` before others."""
    values = {label: number(label) for label in labels}
    finite = {label: x for label, x in values.items() if x is not None and not np.isnan(x)}
    first = set(inputs) if len(finite) < len(values) else ()
    return sorted(values, key=lambda label: (label not in first, finite.get(label, np.inf)))


def could_label(first: Floats, rest: Floats) -> bool:
    """Whether `first` runs as labels do, and the rows of `rest` look complete without it."""
    period = len(set(first))
    if 1 < period < len(first) and first[0] in (0, 1):
        return bool((first - first[0] == np.arange(len(first)) % period).all())
    if min(rest.shape) < 2 or not (np.diff(first) > 0).all():
        return False
    sums = rest.sum(axis=1)
    has_totals = rest.shape[1] > 2 and any((2 * rest[:, edge] == sums).all() for edge in (0, -1))
    if has_totals or np.ptp(sums) == 0:
        return bool(has_totals or sums[0] >= 20)
    return bool(np.ptp(sums + first) > 0) and leads_on_diagonal(rest)


def stands_beside(first: Floats, rest: Floats) -> bool:
    """Whether `rest` is a confusion matrix by itself, and `first` like none of its columns."""
    if rest.shape != (len(first), len(first)) or (rest.diagonal() < rest.max(axis=1)).any():
        return False
    is_rising = (np.diff(first) > 0).all() and first[0] < rest[0, 0]
    return bool(is_rising or (first > rest.diagonal()).all())


def leads_on_diagonal(counts: Floats) -> bool:
    """Whether three or more rows are each greatest on the diagonal, as in a confusion matrix."""
    square = counts[:, : len(counts)]
    is_square = 2 < len(counts) == square.shape[1]
    return is_square and bool((square.diagonal() == square.max(axis=1)).all())
