"""The test of each rule. It raises `BrokenRuleError` if the relay breaks the rule."""

import struct
from functools import partial

from ejscode.support.limits import MAX_LANES, MAX_LENGTH
from ejslink.conformance import bad_frames
from ejslink.conformance.conversation import IDLE_ROW, ROW, Bench, Conversation, Row
from ejslink.conformance.neighbours import Body, BrokenRuleError
from protocol.frames import CARRIES_BLOCKS
from protocol.machine import CLOSE_FOR, REMEMBERED_EPOCHS, SILENCE

MAX_EPOCH = 2**48
LARGEST_BLOCK, MOST_SYMBOLS = 16_384, 24_000
# Enough lanes that noise shows in some of them, and few enough not to test the limit.
MANY_LANES = 256
RANGE_ROUNDS = 16
# A relay that repeats `close` this often after lap 2 is waiting for its timer.
LINGERING_CLOSES = 10


def require(condition: object, problem: str) -> None:
    if not condition:
        raise BrokenRuleError(problem)


def _rows(body: Body) -> list[Row]:
    return list(ROW.iter_unpack(body[3][: len(body[3]) // ROW.size * ROW.size]))


def _symbols(body: Body) -> list[int]:
    if body[0] in ("inputs", "outputs"):
        return [symbol for _, _, symbol in _rows(body)]
    return list(struct.unpack_from(f"<{len(body[4]) // 2}H", body[4]))


def _busy_round(talk: Conversation, number: int | None = None, shift: int = 0) -> Body:
    """A round of many lanes, in which every input occurs."""
    talk.lanes = MANY_LANES
    symbols = [(lane + shift) % talk.alphabets[0] for lane in range(MANY_LANES)]
    rows = [(lane, shift, 1 if talk.blocks else x) for lane, x in enumerate(symbols)]
    return talk.round(number, rows, symbols)


def _answer(talk: Conversation, frame: Body) -> Body:
    talk.end(frame)
    return talk.answers(frame)[0]


def _require_same_lanes(talk: Conversation, frame: Body) -> None:
    answer = _answer(talk, frame)
    for field, name in ((3, "rows"), (4, "symbols"))[: 1 + talk.blocks]:
        sizes = f"{len(answer[field])} bytes instead of {len(frame[field])}"
        require(len(answer[field]) == len(frame[field]), f"`{name}` came back with {sizes}.")
    kept, names = (3, "number, step, count") if talk.blocks else (2, "number, step")
    for lane, (sent, got) in enumerate(zip(_rows(frame), _rows(answer), strict=True)):
        change = f"{sent[:kept]} and came back as {got[:kept]}"
        require(sent[:kept] == got[:kept], f"In lane {lane}, ({names}) was {change}.")


def start(bench: Bench) -> None:
    bench.running()


def answers_rounds(bench: Bench, blocks: bool = False) -> None:
    talk = Conversation(bench, blocks)
    talk.ask(talk.round())
    talk.ask(talk.round())
    talk.end()


def new_epoch(bench: Bench) -> None:
    talk = Conversation(bench)
    low, high = talk.new_epoch(), talk.new_epoch()
    for epoch in (high, low):  # Epochs are random, so a later one can be smaller.
        talk.enter(epoch)
        talk.ask(talk.round())
        talk.ask(talk.round())
    talk.end()


def handshake(bench: Bench) -> None:
    talk = Conversation(bench, ready=False)
    ready = talk.ask(talk.ready())
    talk.ask(ready)
    talk.end()
    require(all(got == ready for got in talk.answers(ready)), "It changed the frame.")


def keeps_rows(bench: Bench, blocks: bool = False) -> None:
    talk, last = Conversation(bench, blocks), 3 if blocks else 0
    rows = [(7, 3, last), (2, 0, 0), (2**62 - 1, MAX_LENGTH - 3, last), (0, 70_000, last // 2)]
    _require_same_lanes(talk, talk.round(rows=rows))


def output_range(bench: Bench, blocks: bool = False) -> None:
    talk, size = Conversation(bench, blocks), bench.settings.outputs
    for shift in range(RANGE_ROUNDS):
        frame = _busy_round(talk, shift=shift)
        outputs = _symbols(_answer(talk, frame))
        bench.noise = bench.noise or outputs
        for x, y in zip(_symbols(frame), outputs, strict=False):
            if not 0 <= y < size:
                raise BrokenRuleError(f"The input {x} became {y}, and --outputs is {size}.")


def idle_lanes(bench: Bench, blocks: bool = False) -> None:
    talk = Conversation(bench, blocks)
    for busy in ((1, 100), (100,), (100,), ()):
        rows = [
            (lane, talk.next_round, int(blocks)) if lane in busy else IDLE_ROW
            for lane in range(MANY_LANES)
        ]
        got = _rows(_answer(talk, talk.round(rows=rows)))
        require(len(got) == len(rows), f"{len(got)} of {len(rows)} rows came back.")
        for lane, row in enumerate(got):
            if lane not in busy and row != IDLE_ROW:
                raise BrokenRuleError(f"Lane {lane} was {IDLE_ROW} and came back as {row}.")


def most_lanes(bench: Bench, blocks: bool = False) -> None:
    talk = Conversation(bench, blocks)
    counts = [LARGEST_BLOCK, MOST_SYMBOLS - LARGEST_BLOCK] if blocks else []
    counts += [0] * (MAX_LANES - len(counts))
    _require_same_lanes(talk, talk.round(rows=[(lane, 0, n) for lane, n in enumerate(counts)]))


def encoding_time(bench: Bench, blocks: bool = False) -> None:
    talk = Conversation(bench, blocks)
    for sent in (12_345, 0, 5_000_000_000):
        got = _answer(talk, talk.round(encoding_ns=sent))[4 + blocks]
        require(got == sent, f"`encoding_ns` was {sent} and came back as {got}.")


def repeated_round(bench: Bench, blocks: bool = False) -> None:
    talk = Conversation(bench, blocks)
    frame = talk.ask(_busy_round(talk))
    talk.ask(frame)
    # Other symbols tell an answer that was kept from one that was worked out again.
    talk.ask(_busy_round(talk, frame[2], shift=1))
    talk.end()
    first, *later = map(_symbols, talk.answers(frame))
    require(all(again == first for again in later), "The answers to one round differ.")


def late_round(bench: Bench, blocks: bool = False) -> None:
    talk = Conversation(bench, blocks)
    rounds = [talk.ask(talk.round()) for _ in range(3)]
    talk.tell(rounds[1])
    talk.tell(rounds[0])
    _require_one_answer_each(talk, rounds)


def _require_one_answer_each(talk: Conversation, rounds: list[Body], about: str = "") -> None:
    talk.end(about=about)
    for frame in rounds:
        require(len(talk.answers(frame)) == 1, f"{about}It answered round {frame[2]} again.")


def skipped_rounds(bench: Bench, blocks: bool = False) -> None:
    talk = Conversation(bench, blocks)
    talk.ask(talk.round(3))
    talk.end(talk.round(1000))


def repeated_ready(bench: Bench) -> None:
    talk = Conversation(bench)
    rounds = [talk.ask(talk.round()) for _ in range(2)]
    talk.allow(talk.ready())
    talk.tell(rounds[0])
    _require_one_answer_each(talk, rounds)


def epoch_without_ready(bench: Bench, blocks: bool = False) -> None:
    talk = Conversation(bench, blocks)
    for epoch in (talk.epoch, talk.new_epoch(), talk.epoch):
        talk.enter(epoch, ready=False)
        talk.ask(talk.round())
        talk.ask(talk.round())
    talk.end()


def large_numbers(bench: Bench) -> None:
    talk = Conversation(bench)
    for epoch in (0, MAX_EPOCH):
        talk.enter(epoch)
        talk.ask(talk.round())
    talk.end(talk.round(2**32 + 1))


def join(bench: Bench) -> None:
    talk = Conversation(bench)
    rounds = [talk.ask(talk.round()) for _ in range(2)]
    talk.ask(["join", talk.epoch])
    talk.ask(["join", talk.new_epoch()])
    _require_same_state(talk, rounds)


def _require_same_state(talk: Conversation, rounds: list[Body], about: str = "") -> None:
    """A relay that lost its round would answer a late one. One that ran ahead would not answer."""
    if {"late-round", "blocks-late-round" if talk.blocks else "late-round"} <= talk.bench.held:
        talk.tell(rounds[0])
    _require_one_answer_each(talk, rounds, about)


def wait(bench: Bench) -> None:
    talk = Conversation(bench)
    rounds = [talk.ask(talk.round()) for _ in range(2)]
    talk.link.waits.clear()
    told = ["wait", "transmitter", "payload"]
    for _ in range(copies := 20):
        talk.tell(told)
    _require_same_state(talk, rounds)
    # Its own `wait` may repeat what it was told, but only a few times a second.
    bench.optional["passes_wait_on"] = talk.link.waits.count(told) >= copies
    talk.link.waits.clear()
    talk.allow(["ping"])
    talk.end()
    bench.optional["sends_wait"] = talk.link.listen(2 * SILENCE, lambda: talk.link.waits)
    bench.optional["ping"] = bool(talk.link.received("ping"))


def extra_fields(bench: Bench, blocks: bool = False) -> None:
    talk, extra = Conversation(bench, blocks), ["later", {"key": 1}]
    talk.ask(talk.round() + extra)
    if "join" in bench.held:
        talk.ask(["join", talk.epoch, *extra])
    if "handshake" in bench.held:
        talk.enter(talk.new_epoch(), ready=False)
        talk.ask([*talk.ready()[:4], int(blocks), *extra])
    talk.end()


def drops(cases: bad_frames.MakeCases, bench: Bench, blocks: bool = False) -> None:
    for position in range(len(list(cases(Conversation(bench, blocks, ready=False))))):
        talk = Conversation(bench, blocks)
        rounds = [talk.ask(talk.round()) for _ in range(2)]
        description, frame = list(cases(talk))[position]
        talk.tell(frame)
        _require_same_state(talk, rounds, f"It was sent {description}. ")


def blocks_handshake(bench: Bench) -> None:
    talk = Conversation(bench, blocks=True, ready=False)
    ready = talk.ask(talk.ready())
    talk.end(talk.round(blocks=False))
    got = talk.answers(ready)[0]
    require(got[:4] == ready[:4], "It changed the epoch or the alphabets.")
    bench.optional["blocks"] = got[4:5] == [CARRIES_BLOCKS]


def mixed_rounds(bench: Bench) -> None:
    talk = Conversation(bench, blocks=True)
    for blocks in (True, False, True):
        frame = talk.ask(talk.round(blocks=blocks))
        talk.ask(talk.round(frame[2], blocks=not blocks), answered_as=frame)
        if frame[2]:
            talk.tell(talk.round(frame[2] - 1, blocks=blocks))
    talk.end()


def forgets_epochs(bench: Bench) -> None:
    talk, first = _take_epochs(bench, REMEMBERED_EPOCHS + 1)
    talk.tell(_close(first, 1))
    talk.end()


def _take_epochs(bench: Bench, count: int) -> tuple[Conversation, int]:
    """Take the relay through `count` epochs, of which the first is returned."""
    talk = Conversation(bench, ready="epoch-without-ready" not in bench.held)
    first = talk.epoch
    for _ in range(count - 1):
        talk.ask(talk.round())
        talk.enter(talk.new_epoch())
    return talk, first


def _close(epoch: int, lap: int) -> Body:
    return ["close", epoch, "receiver", "done", lap]


def first_lap(bench: Bench) -> None:
    """Sends both laps at once, before its timer can end the relay. The next rules read the log."""
    talk = Conversation(bench)
    talk.ask(talk.round())
    bench.closing, bench.spent = talk, True
    for frame in (_close(talk.epoch, 1), talk.round(), _close(talk.epoch, 2)):
        talk.tell(frame)
    talk.link.listen(CLOSE_FOR + bench.settings.timeout)
    require(talk.link.received(*_close(talk.epoch, 1)), "It did not pass lap 1 on.")


def _closing(bench: Bench) -> Conversation:
    assert bench.closing is not None
    return bench.closing


def no_rounds_while_closing(bench: Bench) -> None:
    talk = _closing(bench)
    require(not talk.link.received("outputs", talk.epoch, 1), "It answered round 1 after `close`.")


def second_lap(bench: Bench) -> None:
    talk = _closing(bench)
    hint = "If it exits straight after sending, let its socket linger."
    require(talk.link.received(*_close(talk.epoch, 2)), f"It did not pass lap 2 on. {hint}")


def exits_after_second_lap(bench: Bench) -> None:
    talk = _closing(bench)
    _require_exit(talk, "lap 2")
    laps = [seen.body[4:5] for seen in talk.link.received("close", talk.epoch)]
    repeats = laps[laps.index([2]) :].count([1])
    require(repeats < LINGERING_CLOSES, f"After lap 2 it repeated lap 1 another {repeats} times.")


def _require_exit(talk: Conversation, cause: str) -> None:
    seconds = CLOSE_FOR + talk.bench.settings.timeout
    require(talk.link.relay.ending(), f"It was still running {seconds:g} s after {cause}.")


def restart(bench: Bench) -> None:
    bench.start(with_ready=False)
    talk = Conversation(bench, ready=False)
    if "stray-close" in bench.held:
        talk.tell(_close(talk.epoch, 1))
    talk.next_round = 5 if "skipped-rounds" in bench.held else 0
    answer = _answer(talk, talk.round() if bench.noise is None else _busy_round(talk))
    if bench.noise is not None:
        bench.optional["same_outputs_after_restart"] = _symbols(answer) == bench.noise


def remembers_epochs(bench: Bench) -> None:
    talk, first = _take_epochs(bench, REMEMBERED_EPOCHS)
    talk.ask(talk.round())
    bench.spent = True
    talk.tell(_close(first, 1))
    talk.tell(talk.round())
    passed_on = partial(talk.link.received, *_close(first, 1))
    talk.link.listen(
        bench.settings.timeout, lambda: passed_on() or talk.link.received("outputs", talk.epoch, 1)
    )
    require(passed_on(), f"It ignored `close` for the oldest of {REMEMBERED_EPOCHS} epochs.")
    bench.closing = talk


def repeats_close(bench: Bench) -> None:
    """Goes on from the last rule if it can, since each start of the relay takes time."""
    if "old-epoch-close" not in bench.held:
        talk = Conversation(bench)
        talk.ask(talk.round())
        talk.tell(_close(talk.epoch, 1))
        bench.closing, bench.spent = talk, True
    link = _closing(bench).link
    link.listen(CLOSE_FOR + bench.settings.timeout)
    closes = [seen.body for seen in link.received("close")]
    require(closes and closes.count(closes[0]) > 1, "It did not send its first `close` again.")


def exits_without_second_lap(bench: Bench) -> None:
    _require_exit(_closing(bench), "lap 1")


def refuses(kind: str, bench: Bench) -> None:
    link = bench.start(with_ready=False)
    talk = Conversation(bench, ready=False)
    bench.spent = True
    side = 0 if kind == "ready" else 1
    talk.alphabets[side] = bad_frames.another_size(talk.alphabets[side])
    talk.allow(talk.ready() if kind == "ready" else talk.round())
    answered = partial(link.received, "ready" if kind == "ready" else "outputs")
    link.listen(bench.settings.timeout, answered)
    if answered():
        # A relay may have no alphabets of its own. It must then keep those that it took.
        talk.tell([*talk.round()[:4], bench.settings.inputs, bench.settings.outputs, 0])
        talk.end(about="It took the frame, and yet not its alphabets. ")
        return
    require(link.relay.ending(), f"It was still running after {bench.settings.timeout:g} s.")
    bench.optional["says_why_it_refuses"] = ["wait", "channel", "alphabets"] in link.waits


def form(bench: Bench) -> None:
    bench.stop()
    if (seen := bench.malformed) is not None:
        raise BrokenRuleError(f"It sent {seen}, which a receiver drops: {seen.fault}.")
