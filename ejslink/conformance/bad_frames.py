"""The frames that a relay must drop, each with a few words that describe it.

Most are a good frame of a later round with one thing wrong. A relay that took that round would
then not answer the next one.
"""

from collections.abc import Callable, Iterator
from typing import Any

from ejscode.support.limits import MAX_LANES, MAX_LENGTH
from ejslink.conformance.conversation import Conversation, Row
from ejslink.conformance.neighbours import Body, wrap
from protocol.frames import RING, VERSION, VIEW, prefix

Cases = Iterator[tuple[str, Body | bytes]]
MakeCases = Callable[[Conversation], Cases]
LATER_ROUND = 9


def undecodable(talk: Conversation) -> Cases:
    good = wrap(talk.round(LATER_ROUND))
    yield "a frame that is cut short", good[:-3]
    yield "a frame with bytes after its end", good + b"\0"
    yield "a frame that is not msgpack", prefix(RING) + b"\xc1\xc1"
    yield "a frame whose body is a number", wrap(7)
    yield "a frame whose body is empty", wrap([])


def other_versions(talk: Conversation) -> Cases:
    yield "a round of another version", wrap(talk.round(LATER_ROUND), version=VERSION + 1)
    yield "`ready` of another version", wrap(talk.ready(talk.new_epoch()), version=VERSION + 1)
    yield "a round under the topic `view`", wrap(talk.round(LATER_ROUND), topic=VIEW)


def other_kinds(talk: Conversation) -> Cases:
    good = talk.round(LATER_ROUND)
    yield "a frame of an unknown kind", ["novelty", *good[1:]]
    yield "a frame whose kind is a number", [7, *good[1:]]
    yield "`announce`", ["announce", talk.new_epoch(), {}]
    yield "`feedback`", ["feedback", talk.epoch, LATER_ROUND, bytes(24), b"", b"", 0, b"", b""]
    yield "`outputs`", ["outputs", *good[1:4], 0, 0]


def wrong_fields(talk: Conversation) -> Cases:
    good = talk.round(LATER_ROUND)
    yield "a round without its last field", good[:-1]
    yield "a round whose `epoch` is a string", _with(good, 1, str(talk.epoch))
    yield "a round whose `epoch` is negative", _with(good, 1, -1)
    yield "a round whose `round` is a fraction", _with(good, 2, LATER_ROUND + 0.5)
    yield "a round whose `round` is nil", _with(good, 2, None)
    yield "a round whose `rows` is a string", _with(good, 3, "\0" * len(good[3]))
    yield "a round whose `encoding_ns` is negative", _with(good, -1, -1)
    if talk.blocks:
        yield "a round whose `symbols` is a string", _with(good, 4, "\0" * len(good[4]))
        return
    yield "`ready` without its alphabets", talk.ready(talk.new_epoch())[:2]
    yield "`ready` whose `epoch` is a string", _with(talk.ready(), 1, "new")
    yield "`join` without an epoch", ["join"]
    yield "`join` whose `epoch` is a string", ["join", "new"]
    yield "`wait` without a reason", ["wait", "transmitter"]
    yield "`close` without a lap", ["close", talk.epoch, "receiver", "done"]
    yield "`close` of lap 3", ["close", talk.epoch, "receiver", "done", 3]
    yield "`close` whose `origin` is a number", ["close", talk.epoch, 2, "done", 1]


def wrong_rows(talk: Conversation) -> Cases:
    def ending_in(row: Row) -> Body:
        return talk.round(LATER_ROUND, [(0, 0, 0), row])

    good = ending_in((1, 0, int(talk.blocks)))
    yield "a round without rows", talk.round(LATER_ROUND, [])
    yield "a round with part of a row at the end", _with(good, 3, good[3] + bytes(8))
    many = [(lane, 0, 0) for lane in range(MAX_LANES + 1)]
    yield f"a round of {len(many)} rows", talk.round(LATER_ROUND, many)
    yield "a row whose `number` is −2", ending_in((-2, 0, 0))
    yield "a row whose `step` is −1", ending_in((1, -1, 0))
    yield "a bad row in a new epoch", _with(ending_in((-2, 0, 0)), 1, talk.new_epoch())


def large_symbols(talk: Conversation) -> Cases:
    size = talk.alphabets[0]
    for symbol in (size, 2**15 if talk.blocks else 2**16):
        if talk.blocks:
            frame = talk.round(LATER_ROUND, [(0, 0, 2), (1, 0, 1)], [0, 0, symbol])
        else:
            frame = talk.round(LATER_ROUND, [(0, 0, 0), (1, 0, symbol)])
        yield f"the symbol {symbol}", frame


def negative_symbols(talk: Conversation) -> Cases:
    for symbol in (-1, -(2**31)):
        yield f"the symbol {symbol}", talk.round(LATER_ROUND, [(0, 0, 0), (1, 0, symbol)])


def wrong_counts(talk: Conversation) -> Cases:
    def counts(*numbers: int, symbols: int, step: int = 0) -> Body:
        rows = [(lane, step, count) for lane, count in enumerate(numbers)]
        return talk.round(LATER_ROUND, rows, [0] * symbols)

    yield "counts that add up to more than the symbols", counts(2, 2, symbols=3)
    yield "counts that add up to fewer than the symbols", counts(2, 2, symbols=5)
    yield "an idle lane with a count", talk.round(LATER_ROUND, [(-1, 0, 1)])
    yield "a negative count", counts(3, -1, symbols=2)
    yield "counts that add up only in 32 bits", counts(MAX_LENGTH, MAX_LENGTH, 4, symbols=2)
    yield "a block that ends after step 2^31 − 1", counts(2, symbols=2, step=MAX_LENGTH - 1)
    yield "half a symbol at the end", _with(counts(2, symbols=2), 4, bytes(5))


def other_alphabets(talk: Conversation) -> Cases:
    inputs, outputs = talk.alphabets
    good = talk.round(LATER_ROUND)
    yield "a round with other inputs", _with(good, -3, another_size(inputs))
    yield "a round with other outputs", _with(good, -2, another_size(outputs))
    yield "`ready` with other inputs", _with(talk.ready(talk.new_epoch()), 2, another_size(inputs))
    yield (
        "`ready` with other outputs",
        _with(talk.ready(talk.new_epoch()), 3, another_size(outputs)),
    )


def stray_closes(talk: Conversation) -> Cases:
    for lap in (1, 2):
        close = ["close", talk.new_epoch(), "receiver", "done", lap]
        yield f"lap {lap} of a `close` of an epoch that it never took", close


def another_size(size: int) -> int:
    return 3 if size == 2 else 2


def _with(frame: Body, position: int, value: Any) -> Body:
    changed = list(frame)
    changed[position] = value
    return changed
