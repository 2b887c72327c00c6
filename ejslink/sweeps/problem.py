"""What decides a point's counts, and the key under which they are kept."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ejscode.coding.catalogue import look_up
from ejscode.coding.code import Code
from ejscode.version import __version__


@dataclass(frozen=True, eq=False)
class Problem:
    """One point of a grid. Names are for people; only content goes into the key."""

    code: Code
    true_channel: str
    true_fingerprint: str
    scheme_fingerprint: str  # empty for a built-in scheme
    seed: int

    @cached_property
    def channel_fingerprint(self) -> str:
        return _digest(self.code.channel.matrix.tolist())

    @property
    def scheme_identity(self) -> str:
        """Equal for two spellings of one scheme, such as lambda:.5 and lambda:0.50."""
        if self.scheme_fingerprint:
            return self.scheme_fingerprint
        scheme, parameter = look_up(self.code.scheme)
        return scheme.name if parameter is None else f"{scheme.name}:{parameter!r}"

    @cached_property
    def digest(self) -> str:
        """The key without its seed. The letter keeps a spreadsheet from taking it for a number."""
        code = self.code
        content = [self.channel_fingerprint, self.true_fingerprint, self.scheme_identity]
        return "k" + _digest([*content, *code.identity()])

    @property
    def key(self) -> str:
        return f"{self.digest}-{self.seed}"

    def to_fields(self) -> dict[str, Any]:
        return {
            **self.code.to_fields(),
            "true_channel": self.true_channel,
            "true_fingerprint": self.true_fingerprint,
            "scheme_fingerprint": self.scheme_fingerprint,
            "version": __version__,
        }

    @classmethod
    def from_fields(cls, fields: dict[str, Any], seed: int) -> "Problem":
        names = ("true_channel", "true_fingerprint", "scheme_fingerprint")
        true_channel, true_fingerprint, scheme_fingerprint = (str(fields[name]) for name in names)
        code = Code.from_fields(fields)
        return cls(code, true_channel, true_fingerprint, scheme_fingerprint, seed)


def split_key(key: str) -> tuple[str, int]:
    """The digest and the seed.

    >>> split_key("k0a1b-7")
    ('k0a1b', 7)
    """
    digest, _, seed = key.partition("-")
    return digest, int(seed)


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]
