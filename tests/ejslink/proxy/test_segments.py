import pytest

from ejslink.proxy.segments import CHECK_BYTES, HEADER, OFFSETS, Kind, Segment, pack, unpack

SEGMENT = Segment(Kind.DATA, 1234, b"payload")


def flipped(packet):
    for bit in range(8 * len(packet)):
        yield (
            bit // 8,
            (int.from_bytes(packet, "little") ^ 1 << bit).to_bytes(len(packet), "little"),
        )


@pytest.mark.parametrize("checks_header", [False, True])
def test_a_sound_packet_comes_back_and_one_of_another_length_does_not(checks_header):
    packet = pack(9, SEGMENT, checks_header)
    assert unpack(packet, checks_header) == (9, SEGMENT, False)
    others = [packet[:length] for length in range(len(packet))] + [packet + b"\0"]
    assert [unpack(other, checks_header) for other in others] == [None] * len(others)


def test_every_flipped_bit_is_noticed():
    assert {unpack(packet, False) for _, packet in flipped(pack(9, SEGMENT, False))} == {None}


def test_a_damaged_payload_is_passed_on_only_behind_a_sound_header():
    for place, packet in flipped(pack(9, SEGMENT, True)):
        if place < HEADER.size + CHECK_BYTES:
            assert unpack(packet, True) is None
        else:
            end, segment, is_damaged = unpack(packet, True)
            assert (end, segment.offset, len(segment.payload), is_damaged) == (9, 1234, 7, True)
    opening = pack(9, Segment(Kind.OPEN, 0, bytes(4)), True)
    assert {unpack(packet, True) for _, packet in flipped(opening)} == {None}


def test_a_stream_goes_on_past_four_gigabytes():
    assert Segment(Kind.DATA, OFFSETS - 2, b"12345").next_offset == 3
