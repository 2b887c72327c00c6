import random

import pytest

from protocol.transport.emulation import DelayLine, Hop


def arrivals(hop, sendings):
    line, times = DelayLine(hop, random.Random(1)), []
    for now, symbols in sendings:
        line.put(b"frame", symbols, now)
    while line.due < float("inf"):
        times += [due := line.due] * len(line.take(due))
    return times


def test_delays_overlap():
    assert arrivals(Hop(delay=5), [(0, 1), (1, 1), (2, 1)]) == [5, 6, 7]


def test_symbols_queue_for_the_channel():
    assert arrivals(Hop(delay=5, symbol_rate=2), [(0, 4), (1, 2), (10, 2)]) == [7, 8, 16]


def test_jitter_is_uniform_about_the_delay():
    times = arrivals(Hop(delay=5, jitter=1), [(0, 1)] * 4000)
    assert times[::1000] + times[-1:] == pytest.approx([4, 4.5, 5, 5.5, 6], abs=0.06)


def test_the_stated_share_is_lost():
    assert len(arrivals(Hop(loss=0.25), [(0, 1)] * 4000)) == pytest.approx(3000, abs=4 * 27.4)


def ends(line):
    """When each frame arrives."""
    times = {}
    while (due := line.due) < float("inf"):
        times |= dict.fromkeys(line.take(due), due)
    return times


def test_a_short_block_interrupts_a_long_one_of_another_track_but_not_of_its_own():
    line = DelayLine(Hop(symbol_rate=10), random.Random(1))
    line.put(b"long", 1000, 0, track=1)
    line.put(b"its copy", 0, 1, track=1)
    line.put(b"short", 10, 2, track=2)
    assert ends(line) == {b"short": 3, b"long": 101, b"its copy": 101}


def test_no_frame_ends_later_than_with_an_equal_share_of_the_rate():
    chance = random.Random(2)
    frames = sorted((chance.uniform(0, 50), chance.choice([2, 5, 100])) for _ in range(25))
    line, left, fair = DelayLine(Hop(symbol_rate=10), chance), {}, {}
    for track, (now, symbols) in enumerate(frames):
        line.put(bytes([track]), symbols, now, track)
    # The same frames, with the rate divided afresh in each hundredth of a second.
    for step in range(100 * sum(symbols for _, symbols in frames) // 10 + 5001):
        for track, (now, symbols) in enumerate(frames):
            if int(100 * now) + 1 == step:
                left[bytes([track])] = symbols
        left = {name: rest - 0.1 / len(left) for name, rest in left.items() if rest > 0}
        fair |= dict.fromkeys(left, (step + 1) / 100)
    times = ends(line)
    assert all(times[name] <= fair[name] + 0.1 for name in fair)
    assert max(times.values()) == pytest.approx(max(fair.values()), abs=0.5)


def test_a_new_rate_applies_to_the_rest_of_a_block():
    line = DelayLine(Hop(delay=1, symbol_rate=1), random.Random(1))
    line.put(b"block", 1000, 0)
    line.change(Hop(delay=1, symbol_rate=100), 200)
    assert ends(line) == {b"block": 200 + 8 + 1}
