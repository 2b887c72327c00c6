"""A session's settings. The receiver owns them, and announces them to the transmitter."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ejscode.coding.code import Code
from ejscode.coding.custom import CustomScheme
from ejscode.kernels.state import RUN
from ejscode.payloads.kinds import PAYLOADS, PayloadKind
from ejscode.payloads.packets import MAX_MESSAGE_BYTES, Framing, MaskedFraming, SizedFraming
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_LANES, one_of, whole_number
from protocol.frames import MAX_FEEDBACK_BYTES, MAX_TRACKS

if TYPE_CHECKING:
    from ejscode.coding.engine import Engine

FEEDBACK_MODES = ("posterior", "symbol")
# Under this key beside the settings, an announcement repeats the session's first and latest
# decisions, at most so many of each. From them a restarted transmitter can tell if it fits.
EARLIER, REPEATED_MESSAGES = "earlier", 256
# A track has this many lanes, unless a session has so many that they would need too many tracks.
TRACK_LANES = 16
# These are announced only when they are set.
OPTIONAL = ("blocks", "first_bytes")


@dataclass(frozen=True)
class Settings:
    code: Code
    shared_key: int  # for the draws of randomised schemes, and for the mask
    payload: str = "random"
    feedback: str = "posterior"
    lanes: int = 1
    timed: bool = False  # whether forward frames say how long each role took
    blocks: bool = False  # whether the frames carry blocks of symbols
    first_bytes: int = 0  # if a packet's messages vary in size, the size of its first

    def __post_init__(self) -> None:
        one_of("payload", self.payload, tuple(PAYLOADS))
        one_of("feedback", self.feedback, FEEDBACK_MODES)
        object.__setattr__(self, "lanes", whole_number("lanes", self.lanes, 1, MAX_LANES))
        whole_number("shared_key", self.shared_key, 0, 2**64 - 1)
        whole_number("first_bytes", self.first_bytes, 0, MAX_MESSAGE_BYTES)
        object.__setattr__(self, "blocks", self.blocks or self.code.family.sends_blocks)
        self.code.check_payload(self.payload)
        runs = self.lanes * self.code.size if self.sends_runs and self.code.prior is not None else 0
        if runs * RUN.itemsize > MAX_FEEDBACK_BYTES // 2:
            raise InputError(
                f"{self.lanes} posteriors under this --prior do not fit in a frame. "
                "Use --feedback symbol, or fewer --lanes."
            )

    @property
    def sends_runs(self) -> bool:
        """With blocks, the outputs themselves are the shortest form of the posterior."""
        return self.feedback == "posterior" and not self.blocks

    @property
    def shared_epsilon(self) -> bool:
        """Whether ε is the budget of all messages together."""
        return self.kind.is_verified

    @property
    def kind(self) -> PayloadKind:
        return PAYLOADS[self.payload]

    @property
    def tracks(self) -> int:
        """How many rounds can be on their way at once: half for small packets, half for large."""
        return min(2 * self.lanes, MAX_TRACKS) if self.kind.is_live and self.blocks else 1

    @property
    def track_lanes(self) -> int:
        """The rows of each frame."""
        if self.tracks == 1:
            return self.lanes
        return min(self.lanes, max(TRACK_LANES, -(-self.lanes // TRACK_LANES)))

    def engine(self, sibling: "Engine | None" = None) -> "Engine":
        """The lanes of one track. `sibling` is the engine of the first track."""
        from ejscode.coding.engine import Engine  # A launcher never needs numba.

        is_sized = self.first_bytes > 0
        engine = Engine(self.code, self.shared_key, self.track_lanes, self.shared_epsilon, is_sized)
        if sibling is not None:
            engine.pulse = sibling.pulse
        return engine

    def framing(self) -> Framing:
        """How a packet is cut into messages."""
        if self.first_bytes:
            return SizedFraming(self.code.size, self.first_bytes)
        return MaskedFraming(self.code.size, self.shared_key)

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.code.channel.inputs, self.code.channel.outputs

    def to_fields(self) -> dict[str, Any]:
        return {
            **{key: value for key, value in vars(self).items() if value or key not in OPTIONAL},
            "code": self.code.to_announcement(),
            "shared_key": f"{self.shared_key:016x}",
        }

    @classmethod
    def from_fields(cls, fields: Any, custom: CustomScheme | None = None) -> "Settings":
        """The inverse of `to_fields`, for values that may come from anywhere. Loads no code."""
        try:
            code, key = Code.from_fields(fields["code"], custom), int(fields["shared_key"], 16)
            timed, blocks = fields["timed"] is True, fields.get("blocks") is True
            more = timed, blocks, fields.get("first_bytes", 0)
            return cls(code, key, fields["payload"], fields["feedback"], fields["lanes"], *more)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the session's settings are not valid: {error}") from None
