"""What every reader returns, and the rules that they share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

from ejscode.channels.matrix import LIMITS
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_INPUTS, MAX_OUTPUTS
from ejscode.support.textfile import printable

MAX_FILE_BYTES = 16 * 2**20
MAX_UNPACKED_BYTES = 32 * 2**20
# Room for titles and labels round the largest matrix, either way round.
MAX_SIDE = MAX_OUTPUTS + 64
MAX_CELLS = MAX_SIDE * (MAX_INPUTS + 64)

T = TypeVar("T")


class Found(NamedTuple):
    """Numbers as a file holds them, not yet checked as a channel."""

    values: Floats
    lines: Sequence[int] = ()
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> "Found":
        return self._replace(notes=(*notes, *self.notes))


class Hints(NamedTuple):
    """What the user said about the layout."""

    header: bool | None = None
    transpose: bool = False


def too_large() -> InputError:
    return InputError(f"the table is too large: {LIMITS}.")


def only(candidates: Sequence[tuple[str, T]], kind: str) -> T:
    """The one matrix among a file's named parts. To choose among several would be a guess."""
    if not candidates:
        raise InputError(f"no {kind} holds a matrix of numbers with at least 2 rows and 2 columns.")
    named = [part for part in candidates if part[0] == "transition_matrix"] or candidates
    if len(named) > 1:
        names = printable(", ".join(name or "one unnamed" for name, _ in named[:20]), 60)
        raise InputError(
            f"there are {len(named)} matrices ({names}). Keep one {kind}, or name the right one "
            "transition_matrix."
        )
    return named[0][1]


def unlabelled(found: Found, hints: Hints) -> Found:
    """Arrays and bracketed matrices have no header, unless the user says that they do."""
    if not hints.header:
        return found
    return Found(found.values[1:], found.lines[1:], ("The first row was taken as a header.",))


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Libraries raise all sorts of things on a damaged file; users get one sentence."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = printable(str(error), 80) or type(error).__name__
        raise InputError(f"this {kind} is damaged ({cause}). Save it again.") from None
