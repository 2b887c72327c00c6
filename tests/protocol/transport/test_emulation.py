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
