"""The frames, and their encoding as msgpack: [topic, version, [kind, field, …]].

msgspec decodes a frame and checks its types in one step, which shortens every round trip.
"""

from typing import Annotated, Any, ClassVar

import msgspec

VERSION = 1
RING, VIEW = "ring", "view"
MAX_INTEGER = 2**63 - 1
MAX_FORWARD_BYTES = 2**16
MAX_FEEDBACK_BYTES = 2**28
# The transmitter puts ASKS_BLOCKS in `ready`. A relay that can carry them makes it CARRIES_BLOCKS.
ASKS_BLOCKS, CARRIES_BLOCKS = 1, 2

Count = Annotated[int, msgspec.Meta(ge=0, le=MAX_INTEGER)]
# A socket's queue holds more frames than this, so every track can have a round on its way at once.
MAX_TRACKS = 48
TrackNumber = Annotated[int, msgspec.Meta(ge=1, lt=MAX_TRACKS)]


class BadFrameError(Exception):
    """A peer broke the protocol. The frame is dropped and counted, and nothing else happens."""


class OtherVersionError(BadFrameError):
    """A peer speaks another version of the protocol."""


class _Body(msgspec.Struct, array_like=True, tag=str.lower, gc=False):
    """Packed as its kind's name and then its fields. Any further fields are ignored."""

    topic: ClassVar[str] = RING


class Announce(_Body):
    """Receiver to transmitter: a new epoch begins, under these settings."""

    epoch: Count
    settings: dict[str, Any]


class Ready(_Body):
    """Transmitter to receiver, through the relay: the announcement is accepted."""

    epoch: Count
    inputs: Count
    outputs: Count
    blocks: Count = 0  # ASKS_BLOCKS or CARRIES_BLOCKS; left out in a session without blocks


class Feedback(_Body):
    """Receiver to transmitter: each lane's state, and the messages that end at number `done`."""

    epoch: Count
    round: Count
    rows: bytes
    extents: bytes
    runs: bytes
    done: Count
    decoded: bytes
    outcomes: bytes


class Inputs(_Body):
    """Transmitter to relay: x for each lane."""

    epoch: Count
    round: Count
    rows: bytes
    inputs: Count
    outputs: Count
    encoding_ns: Count


class Outputs(_Body):
    """Relay to receiver: y for each lane."""

    epoch: Count
    round: Count
    rows: bytes
    encoding_ns: Count
    relay_ns: Count


class BlockFeedback(Feedback, tag="block_feedback"):
    """`Feedback` in a session of blocks, with the last round's outputs."""

    symbols: bytes


class InputBlocks(_Body, tag="input_blocks"):
    """Transmitter to relay: a block of x for each lane."""

    epoch: Count
    round: Count
    rows: bytes
    symbols: bytes
    inputs: Count
    outputs: Count
    encoding_ns: Count


class OutputBlocks(_Body, tag="output_blocks"):
    """Relay to receiver: a block of y for each lane."""

    epoch: Count
    round: Count
    rows: bytes
    symbols: bytes
    encoding_ns: Count
    relay_ns: Count


class TrackFeedback(BlockFeedback, tag="track_feedback"):
    """`BlockFeedback` of a live link's further tracks. Track 0 has the plain kinds."""

    track: TrackNumber


class TrackInputs(InputBlocks, tag="track_inputs"):
    """`InputBlocks` of a further track."""

    track: TrackNumber


class TrackOutputs(OutputBlocks, tag="track_outputs"):
    """`OutputBlocks` of a further track."""

    track: TrackNumber


class Join(_Body):
    """Transmitter to receiver, through the relay: this epoch cannot be followed."""

    epoch: Count


class Wait(_Body):
    """Any role to the next: the ring has stopped, and this is whom the sender suspects."""

    suspect: str
    reason: str


class Close(_Body):
    """Twice round the ring: the session is over."""

    epoch: Count
    origin: str
    reason: str
    lap: Count


class Ping(_Body):
    """Round the ring untouched, to time the sockets alone."""


class View(_Body):
    """Receiver to observers: how the session stands."""

    topic: ClassVar[str] = VIEW
    number: Count
    state: dict[str, Any]


Round = Feedback | Inputs | Outputs | BlockFeedback | InputBlocks | OutputBlocks
TrackRound = TrackFeedback | TrackInputs | TrackOutputs
Frame = Announce | Ready | Round | TrackRound | Join | Wait | Close | Ping | View
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[str, int, Frame]).decode
_decode_envelope = msgspec.msgpack.Decoder(tuple[str, int, msgspec.Raw]).decode


def prefix(topic: str) -> bytes:
    """How every frame of a topic starts, in any version: what to subscribe to."""
    return b"\x93" + _encode(topic)


def pack(frame: Frame) -> bytes:
    r"""Encode a frame.

    >>> pack(Join(7))
    b'\x93\xa4ring\x01\x92\xa4join\x07'
    """
    if type(frame) is Ready and not frame.blocks:
        return _encode((RING, VERSION, ("ready", frame.epoch, frame.inputs, frame.outputs)))
    return _encode((frame.topic, VERSION, frame))


def unpack(data: bytes) -> Frame:
    """Decode a frame, and check its fields' types."""
    try:
        topic, version, frame = _decode(data)
    except Exception as error:  # Deep nesting and bad UTF-8 raise errors that are not msgspec's.
        raise _diagnose(data, str(error)) from None
    if version != VERSION or topic != frame.topic:
        raise _diagnose(data, "it is under the wrong topic")
    return frame


def _diagnose(data: bytes, fault: str) -> BadFrameError:
    try:
        topic, version, _ = _decode_envelope(data)
    except Exception:
        return BadFrameError("not a frame")
    if version != VERSION and topic in (RING, VIEW):
        return OtherVersionError(f"protocol version {version}, but this release speaks {VERSION}")
    return BadFrameError(fault)


PING = pack(Ping())
