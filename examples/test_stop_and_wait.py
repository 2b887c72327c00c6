"""A small protocol, tested over a live link. Run it with `pytest examples/test_stop_and_wait.py`.

The link can deliver a wrong packet. The protocol adds a CRC, and sends again until that matches.
"""

import zlib

import pytest

TRIES = 20


def with_crc(data):
    return data + zlib.crc32(data).to_bytes(4)


def deliver(link, data):
    """Returns what the far end accepts, and how many tries that took."""
    for tries in range(1, TRIES + 1):
        received = link.send(with_crc(data)).data
        if received == with_crc(received[:-4]):
            return received[:-4], tries
    raise TimeoutError(f"no good copy in {TRIES} tries")


def test_every_word_arrives_over_a_link_that_makes_errors(ejslink_link):
    link = ejslink_link("bsc:0.11", "maxejs", epsilon=0.2, seed=1)
    words = b"it was the best of times".split()
    accepted, tries = zip(*(deliver(link, word) for word in words), strict=True)
    assert list(accepted) == words
    assert max(tries) > 1


def test_the_protocol_gives_up_while_the_wires_are_crossed_and_then_recovers(ejslink_link):
    link = ejslink_link("bsc:0.11", "maxejs", seed=1, true_channel=lambda inputs, rng: 1 - inputs)
    with pytest.raises(TimeoutError):
        deliver(link, b"hello")
    link.change(true_channel="bsc:0.11")
    assert deliver(link, b"hello") == (b"hello", 1)


def test_a_crash_of_the_relay_costs_time_but_no_packet(ejslink_link):
    link = ejslink_link("bsc:0.11", "maxejs", delay="2ms", seed=1)
    with link.frames() as frames:
        reply = link.submit(with_crc(b"hello"))
        next(frame for frame in frames if frame.kind == "outputs")
    link.kill("channel")
    assert not reply.done()
    link.restart("channel")
    assert reply.result().data == with_crc(b"hello")
