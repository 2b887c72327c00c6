"""What decides a point's counts, and the key under which they are kept."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from ejscode.coding.catalogue import look_up
from ejscode.coding.code import Code
from ejscode.support.errors import InputError
from ejscode.version import __version__


class Prior(NamedTuple):
    """What a results file keeps of a prior. Its weights could take megabytes for each point."""

    fingerprint: str
    entropy: float

    @classmethod
    def of(cls, code: Code) -> "Prior | None":
        if code.prior is None:
            return None
        return cls(hashlib.sha256(code.prior.tobytes()).hexdigest()[:20], code.information)


@dataclass(frozen=True, eq=False)
class Problem:
    """One point of a grid. Names are for people; only content goes into the key."""

    code: Code
    true_channel: str
    true_fingerprint: str
    scheme_fingerprint: str  # empty for a built-in scheme
    seed: int
    prior: Prior | None = None

    @property
    def scheme_identity(self) -> str:
        """Equal for two spellings of one scheme, such as lambda:.5 and lambda:0.50."""
        if self.scheme_fingerprint:
            return self.scheme_fingerprint
        family, number = canonical_scheme(self.code.scheme)
        name = family if number is None else f"{family}:{number!r}"
        version = self.code.scheme_version
        # Keys of format 1 name no version, and must stay as they are.
        return name if version == 1 else f"{name} version {version}"

    @property
    def shown_version(self) -> int | str:
        """The version of a user's own scheme is a digest of its code."""
        own = self.scheme_fingerprint
        return f"code-{own[:8]}" if own else self.code.scheme_version

    @cached_property
    def digest(self) -> str:
        """The key without its seed. The letter keeps a spreadsheet from taking it for a number."""
        channel = _digest(self.code.channel.matrix.tolist())
        content = [channel, self.true_fingerprint, self.scheme_identity]
        return "k" + _digest([*content, *self.code.identity()])

    @property
    def key(self) -> str:
        return f"{self.digest}-{self.seed}"

    @property
    def format_version(self) -> int:
        """The earliest format of a results file whose readers know every setting of this point."""
        return max(self.code.format_version, 1 if self.prior is None else 2)

    def to_fields(self) -> dict[str, Any]:
        return {
            **replace(self.code, prior=None).to_fields(),
            **({} if self.prior is None else {"prior_summary": self.prior._asdict()}),
            "true_channel": self.true_channel,
            "true_fingerprint": self.true_fingerprint,
            "scheme_fingerprint": self.scheme_fingerprint,
            "scheme_version": self.code.scheme_version,
            "version": __version__,
        }

    @classmethod
    def from_fields(cls, fields: dict[str, Any], seed: int) -> "Problem":
        """A stored problem, to report. It cannot run, since it lacks functions and weights."""
        names = ("true_channel", "true_fingerprint", "scheme_fingerprint")
        true_channel, true_fingerprint, scheme_fingerprint = (str(fields[name]) for name in names)
        code, stored = Code.from_fields(fields), fields.get("prior_summary")
        prior = None if stored is None else Prior(stored["fingerprint"], float(stored["entropy"]))
        return cls(code, true_channel, true_fingerprint, scheme_fingerprint, seed, prior)


@lru_cache(maxsize=1024)
def canonical_scheme(name: str) -> tuple[str, float | None]:
    """A scheme's own name and its number. A name that is not in the catalogue stays as it is.

    >>> [canonical_scheme(name) for name in ("horstein", "lambda:.50", "mine.py:encode")]
    [('pm', None), ('lambda', 0.5), ('mine.py:encode', None)]
    """
    try:
        scheme, number = look_up(name)
    except InputError:
        return name, None
    return scheme.name, number


def split_key(key: str) -> tuple[str, int]:
    """The digest and the seed.

    >>> split_key("k0a1b-7")
    ('k0a1b', 7)
    """
    digest, _, seed = key.partition("-")
    return digest, int(seed)


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]
