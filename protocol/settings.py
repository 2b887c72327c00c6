"""A session's settings. The receiver owns them, and announces them to the transmitter."""

from dataclasses import dataclass
from typing import Any

from ejscode.coding.code import Code
from ejscode.coding.custom import CustomScheme
from ejscode.kernels.state import RUN
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_LANES, one_of, whole_number
from protocol.frames import MAX_FEEDBACK_BYTES

PAYLOADS = ("random", "text", "file", "packets")
FEEDBACK_MODES = ("posterior", "symbol")
# Under this key beside the settings, an announcement repeats the session's first and latest
# decisions, at most so many of each. From them a restarted transmitter can tell if it fits.
EARLIER, REPEATED_MESSAGES = "earlier", 256


@dataclass(frozen=True)
class Settings:
    code: Code
    shared_key: int  # for the draws of randomised schemes, and for the mask
    payload: str = "random"
    feedback: str = "posterior"
    lanes: int = 1
    timed: bool = False  # whether forward frames say how long each role took
    blocks: bool = False  # whether the frames carry blocks of symbols

    def __post_init__(self) -> None:
        one_of("payload", self.payload, PAYLOADS)
        one_of("feedback", self.feedback, FEEDBACK_MODES)
        object.__setattr__(self, "lanes", whole_number("lanes", self.lanes, 1, MAX_LANES))
        whole_number("shared_key", self.shared_key, 0, 2**64 - 1)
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
        return self.payload == "file"

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.code.channel.inputs, self.code.channel.outputs

    def to_fields(self) -> dict[str, Any]:
        return {
            **{key: value for key, value in vars(self).items() if key != "blocks" or value},
            "code": self.code.to_fields(),
            "shared_key": f"{self.shared_key:016x}",
        }

    @classmethod
    def from_fields(cls, fields: Any, custom: CustomScheme | None = None) -> "Settings":
        """The inverse of `to_fields`, for values that may come from anywhere. Loads no code."""
        try:
            code, key = Code.from_fields(fields["code"], custom), int(fields["shared_key"], 16)
            switches = fields["timed"] is True, fields.get("blocks") is True
            return cls(code, key, fields["payload"], fields["feedback"], fields["lanes"], *switches)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the session's settings are not valid: {error}") from None
