"""Text and files as blocks. Where they end, and a file's checksum, travel in the blocks too."""

import hashlib
import struct
import zlib
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable
from typing import IO

from ejscode.payloads.sources import PADDING, Blocks, Mask
from ejscode.support.arrays import Limbs
from ejscode.support.errors import InputError, VerificationError

# UTF-8 never holds the byte 0xFF. If an error hits this mark, the padding after it is another.
END_MARK = 2 * PADDING
# A file's length and SHA-256, and then a CRC-32 of those two.
DESCRIPTION, CHECK = struct.Struct(">Q32s"), struct.Struct(">I")
HEADER_BYTES = DESCRIPTION.size + CHECK.size
PIECE_BYTES = 2**12
LOST_END = "the end of the data never got through."


def text_blocks(text: str, mask: Mask) -> Blocks:
    data = text.encode() + END_MARK
    return Blocks(mask, lambda offset, count: data[offset : offset + count], len(data))


class OutgoingFile:
    """A seekable file behind its header. Each piece is checked as it is read again to be sent."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.length, digest = file, 0, hashlib.sha256()
        file.seek(0)
        self._checks = array("I")
        while piece := self._read_piece():
            digest.update(piece)
            self._checks.append(zlib.crc32(piece))
            self.length += len(piece)
            if len(piece) < PIECE_BYTES:
                break
        self.sha256 = digest.hexdigest()
        description = DESCRIPTION.pack(self.length, digest.digest())
        self._header = description + CHECK.pack(zlib.crc32(description))

    def blocks(self, mask: Mask) -> Blocks:
        return Blocks(mask, self._read, HEADER_BYTES + self.length)

    def _read(self, offset: int, count: int) -> bytes:
        start = self._header[offset : offset + count]
        position = min(max(offset - HEADER_BYTES, 0), self.length)
        end = min(position + count - len(start), self.length)
        first, skipped = divmod(position, PIECE_BYTES)
        self._file.seek(first * PIECE_BYTES)
        pieces = [self._checked_piece(number) for number in range(first, -(-end // PIECE_BYTES))]
        return start + b"".join(pieces)[skipped : skipped + end - position]

    def _checked_piece(self, number: int) -> bytes:
        piece = self._read_piece()[: self.length - number * PIECE_BYTES]
        if zlib.crc32(piece) != self._checks[number]:
            raise VerificationError(
                "the file changed while it was being sent, so nothing was written. "
                "Send it again once nothing writes to it, or send a copy."
            )
        return piece

    def _read_piece(self) -> bytes:
        try:
            return self._file.read(PIECE_BYTES)
        except OSError as error:
            raise InputError(f"the file to send cannot be read: {error.strerror}.") from None


class Assembler(ABC):
    """Joins decoded messages into bytes, until those bytes say that they are complete."""

    def __init__(self, mask: Mask) -> None:
        self._mask, self._taken, self._bits, self._held = mask, 0, 0, 0
        self.complete = False

    def take(self, decoded: Limbs) -> int:
        """Take the next messages in order. Returns how many were wanted; the rest are padding."""
        before = self._taken
        for block in self._mask.reveal(before, decoded):
            if self.complete:
                break
            self._taken += 1
            self._bits = self._bits << self._mask.block_bits | block
            whole, self._held = divmod(self._held + self._mask.block_bits, 8)
            data, self._bits = divmod(self._bits, 1 << self._held)
            self._append(data.to_bytes(whole))
        return self._taken - before

    @abstractmethod
    def _append(self, data: bytes) -> None: ...


class IncomingText(Assembler):
    """Text, with U+FFFD where a decoding error broke a character."""

    def __init__(self, mask: Mask) -> None:
        super().__init__(mask)
        self._data = bytearray()

    @property
    def text(self) -> str:
        return self._data.decode(errors="replace")

    def _append(self, data: bytes) -> None:
        searched = max(len(self._data) - 1, 0)
        self._data += data
        if (end := self._data.find(END_MARK, searched)) >= 0:
            del self._data[end:]
            self.complete = True


class IncomingFile(Assembler):
    """Passes a file's bytes to `write` as they arrive."""

    def __init__(self, mask: Mask, write: Callable[[bytes], object]) -> None:
        super().__init__(mask)
        self._write, self._header, self._digest = write, b"", hashlib.sha256()
        self._promised: bytes | None = None
        self.length: int | None = None
        self.received = 0
        self.header_blocks = mask.blocks_for(HEADER_BYTES)
        self.blocks: int | None = None  # how many there are, once the header has said so

    @property
    def sha256(self) -> str:
        return self._digest.hexdigest()

    def verify(self, advice: str) -> None:
        if self._digest.digest() != self._promised:
            part = "header" if self._promised is None else "SHA-256"
            raise VerificationError(
                f"the file's {part} did not survive the channel, so nothing was written. {advice} "
                "A lower --epsilon helps only if the model is right."
            )

    def _append(self, data: bytes) -> None:
        if self.length is None:
            self._header += data
            if len(self._header) < HEADER_BYTES:
                return
            description, data = self._header[: DESCRIPTION.size], self._header[HEADER_BYTES:]
            if CHECK.unpack_from(self._header, DESCRIPTION.size)[0] != zlib.crc32(description):
                self.complete = True
                return
            self.length, self._promised = DESCRIPTION.unpack(description)
            self.blocks = self._mask.blocks_for(HEADER_BYTES + self.length)
        data = data[: self.length - self.received]
        self._write(data)
        self._digest.update(data)
        self.received += len(data)
        self.complete = self.received == self.length
