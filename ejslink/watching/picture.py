"""One view as styled lines that fit a terminal. No text is ever read as markup."""

from collections.abc import Sequence

from rich.text import Text

from ejslink.watching import words
from ejslink.watching.state import Leader, State

MOST_WIDTH, NARROW = 110, 60
LABEL, FIGURE = 10, 11
LEADER_ROWS, CHART_ROWS, DECISION_ROWS = 8, 3, 3
# The terminal's own colours suit both dark and light backgrounds.
LEADER, RIVAL, ENTROPY, RATE, QUIET, ALERT = "green", "blue", "cyan", "magenta", "dim", "yellow"
NO_POSTERIOR = "This scheme keeps no posterior. A message ends when its tag passes."
LEVELS = " ▁▂▃▄▅▆▇█"


def draw(
    state: State, entropies: Sequence[float], footer: str, width: int, height: int
) -> list[Text]:
    """`entropies` are those of the latest views, as shares of the prior's."""
    width = min(width, MOST_WIDTH)
    # Each line has a rank, and a low terminal loses the lines of highest rank.
    ranked = [(1, Text(words.title(state), "bold")), (0, _heading(state)), (6, Text())]
    if state.status == "running" and state.family.has_posterior:
        ranked += [*_leaders(state, width), (6, Text()), *_posterior(state, entropies, width)]
    elif state.status == "running":
        ranked += [(2, Text(NO_POSTERIOR, QUIET)), (6, Text()), (0, _uses(state, width))]
    ranked += [*_rates(state, width), (6, Text()), *_decisions(state, width)]
    if footer or state.status == "running":
        ranked.append((-1 if footer else 10, Text(footer, ALERT)))
    kept = sorted(sorted(range(len(ranked)), key=lambda at: ranked[at][0])[: max(height, 1)])
    lines = [ranked[at][1] for at in kept]
    for line in lines:
        line.truncate(width, overflow="ellipsis")
    return lines


def _heading(state: State) -> Text:
    if state.status != "running":
        return Text(words.standing(state), LEADER if state.status == "done" else "red")
    if (message := state.message) is None:
        return Text(words.standing(state))
    place = f"Message {message.number:,}, {words.place(message)}"
    return Text.assemble(place, (f"   {words.standing(state)}", QUIET))


def _leaders(state: State, width: int) -> list[tuple[int, Text]]:
    """Messages that tie share a row, and its bar is their mass together."""
    most = _most_digits(width)
    names = max(len(words.digits(0, state.size, most)), LABEL - 2)
    ties = 0 if width < NARROW - 20 else 9
    room = width - names - ties - FIGURE - 2

    def cells(name: str, count: str, each: str) -> str:
        return f"{name:<{names}}{count.rjust(ties) if ties else ''}{each:>{FIGURE}}  "

    def row(leader: Leader, name: str, style: str) -> Text:
        count = f"×{words.amount(leader.count)}" if leader.count > 1 else ""
        figures = cells(name, count, words.probability(leader.log2_probability))
        start = (figures, "bold" if style == LEADER else "")
        return Text.assemble(start, _bar(leader.mass, room, style))

    height = 1 if state.family.keeps_own_state else LEADER_ROWS
    leaders = state.message.leaders[:height] if state.message else ()
    if state.family.keeps_own_state:
        telling = [words.digits(leader.first, state.size, most) for leader in leaders]
    else:
        telling = words.telling_digits(leaders, state.size, most)
    rows = [row(leader, telling[at], RIVAL if at else LEADER) for at, leader in enumerate(leaders)]
    rows += [Text() for _ in range(height - len(rows))]
    if state.family.keeps_own_state:
        header = cells("Leader", "", "ρ")
    else:
        header = cells("Leaders", "tied", "ρ each") + ("together" if room >= 8 else "")
    return [(3, Text(header, QUIET)), *zip((0, 2, 3, 5, 7, 8, 9, 9), rows, strict=False)]


def _posterior(state: State, entropies: Sequence[float], width: int) -> list[tuple[int, Text]]:
    message, progress = state.message, state.progress
    entropy = "" if message is None else words.entropy(state, message)
    room = _bar_room(width)
    shown = list(entropies)[-room:] if room else []
    lines = []
    for row in range(CHART_ROWS):
        floor = 8 * (CHART_ROWS - 1 - row)
        heights = (max(round(8 * CHART_ROWS * share), 1) - floor for share in shown)
        blocks = "".join(LEVELS[min(max(eighths, 0), 8)] for eighths in heights)
        lines.append(_gauge("", Text(blocks.ljust(room), ENTROPY), ""))
    share = 0.0 if message is None else message.entropy / state.bits
    figure = "" if progress is None else f"{progress:.0%}"
    return [
        *((4, line) for line in lines),
        (0, _gauge("Entropy", _bar(share, room, ENTROPY), entropy)),
        (0, _gauge("To 1−ε", _bar(progress or 0.0, room, LEADER), figure)),
    ]


def _uses(state: State, width: int) -> Text:
    """The message's uses so far, beside the mean length, or before that what capacity allows."""
    step = state.message.step if state.message else 0
    usual = state.mean_length or state.information / state.capacity
    figure = f"{step:,}" + (f", mean {usual:,.0f}" if state.mean_length and width >= NARROW else "")
    return _gauge("Uses", _bar(step / max(usual, 1), _bar_room(width), ENTROPY), figure)


def _rates(state: State, width: int) -> list[tuple[int, Text]]:
    rate, capacity, room = state.rate or 0.0, state.capacity, _bar_room(width)
    longest, wide = max(rate, capacity), width >= NARROW
    share = f"{rate:.3f}" + wide * f", {rate / capacity:.0%} of C" if rate else "–"
    limit = f"{capacity:.3f}" + wide * " bits a use"
    return [
        (0, _gauge("Rate", _bar(rate / longest, room, RATE), share)),
        (1, _gauge("Capacity", _bar(capacity / longest, room, RIVAL), limit)),
    ]


def _decisions(state: State, width: int) -> list[tuple[int, Text]]:
    rows = [
        Text.assemble(
            (f"#{decision.number:,}  ", QUIET),
            words.decided(decision, state.size, _most_digits(width)),
        )
        for decision in reversed(state.decisions[-DECISION_ROWS:])
    ] or [Text("–")]
    labelled = [_gauge("" if at else "Decided", row, "") for at, row in enumerate(rows)]
    return list(zip((2, 9, 10), labelled, strict=False))


def _most_digits(width: int) -> int:
    return 17 if width >= NARROW else 9


def _bar_room(width: int) -> int:
    return max(width - LABEL - (18 if width >= NARROW else 13), 0)


def _gauge(label: str, middle: Text, figure: str) -> Text:
    return Text.assemble((label.ljust(LABEL), QUIET), middle, figure and f" {figure}")


def _bar(share: float, room: int, style: str) -> Text:
    """Heavy on a light track, so that it also reads without colour."""
    full, half = divmod(round(2 * max(room, 0) * min(share, 1.0)), 2)
    return Text.assemble(("━" * full + "╸" * half, style), ("┄" * (room - full - half), QUIET))
