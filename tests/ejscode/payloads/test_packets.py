"""Packets cut into messages and joined again, with and without decoding errors."""

import io
import random

import pytest

from ejscode.payloads.contents import HEADER_BYTES, PIECE_BYTES, OutgoingFile
from ejscode.payloads.packets import (
    MAX_PACKET_BYTES,
    STRIDE,
    IncomingPacket,
    MaskedFraming,
    OutgoingPackets,
    header,
)
from ejscode.payloads.sources import Mask
from ejscode.support.errors import VerificationError
from ejscode.support.messages import limbs_for, to_limbs


def convey(size, data, number=3, error_rate=0.0, chance=None):
    """Returns the packet at the receiver, and how many messages it asked for."""
    framing, chance, asked = MaskedFraming(size, 9), chance or random.Random(0), 0
    outgoing, incoming = OutgoingPackets(framing), IncomingPacket(framing, number)
    outgoing.add(number, data)
    while not incoming.complete:
        assert incoming.wanted
        for message in chance.sample(incoming.wanted, len(incoming.wanted)):
            assert message // STRIDE == number
            row, asked = outgoing.messages(message, 1), asked + 1
            if chance.random() < error_rate:
                row = to_limbs([chance.randrange(size)], limbs_for(size))
            incoming.put(message, row[0])
    return incoming, asked


@pytest.mark.parametrize("size", [3, 2**5, 2**16, 1000, 2**64, 2**8192])
@pytest.mark.parametrize("length", [0, 1, 254, 255, 256])
def test_any_bytes_arrive_in_just_the_messages_that_hold_them(size, length):
    if size < 100 and length == 256:
        length = 9
    for data in (random.Random(length).randbytes(length), b"\xff" * length):
        packet, asked = convey(size, data)
        assert (packet.data, packet.is_damaged) == (data, False)
        bits = 8 * (length + (2 if length < 255 else 8))
        assert asked == -(-bits // (size.bit_length() - 1))


def test_the_longest_packet_fits_its_numbers_at_one_bit_a_message():
    assert 8 * (len(header(MAX_PACKET_BYTES)) + MAX_PACKET_BYTES) <= STRIDE
    data = random.Random(1).randbytes(MAX_PACKET_BYTES)
    assert convey(2**8192, data)[0].data == data


def test_a_wrong_length_is_noticed_or_costs_little():
    chance = random.Random(1)
    outcomes = [convey(2**16, b"ping", number, 1.0, chance) for number in range(1500)]
    assert sum(packet.is_damaged for packet, _ in outcomes) > 1480
    assert max(asked for _, asked in outcomes) <= 128


@pytest.mark.parametrize("at", [0, PIECE_BYTES, 3 * PIECE_BYTES + 4])
@pytest.mark.parametrize("cuts", [False, True])
def test_a_file_that_changes_while_it_is_sent_is_named_as_the_cause(at, cuts):
    data = random.Random(2).randbytes(3 * PIECE_BYTES + 5)
    mask, file = Mask(2**8, 1), io.BytesIO(data)
    blocks = OutgoingFile(file).blocks(mask)
    file.seek(len(data))
    file.write(b"What is appended is not sent, so it does no harm.")
    assert bytes(mask.reveal(0, blocks.messages(0, blocks.blocks)))[HEADER_BYTES:] == data
    file.seek(at)
    file.truncate() if cuts else file.write(bytes([data[at] ^ 1]))
    with pytest.raises(VerificationError, match="the file changed while it was being sent"):
        blocks.messages(HEADER_BYTES + at, 1)
