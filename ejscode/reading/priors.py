"""Read the weights of the messages: one row or one column, in any form that a matrix may have."""

import math
import os
import re
from collections.abc import Mapping

import numpy as np

from ejscode.reading import find_list, read_pasted, reading
from ejscode.reading.forms.structured import read_object
from ejscode.reading.matrix import EXACT, UNREMARKABLE
from ejscode.reading.sheet import LIST, ONE_LIST, Sheet
from ejscode.support.arrays import Floats
from ejscode.support.errors import InputError
from ejscode.support.textfile import exists

MAX_WEIGHTS = 2**20
_PASTED = re.compile(
    r"\s*[\[{(]|.*[\n;]|[-+\d.,\s/%eE½-¾]*+$|.*=\s*c?[\[{(]|(np\.)?(array|c|Counter)\("
)


def read_weights(source: object) -> tuple[Floats, tuple[str, ...]]:
    """Return weights that sum to 1, and notes on whatever was assumed, left out or adjusted.

    `source` is a path, pasted text, a list, an array, a dictionary or a pandas Series. Weights
    that were returned pass again unchanged.

    >>> read_weights("50%, 1/4, 0.25, 0")
    (array([0.5 , 0.25, 0.25, 0.  ]), ())
    """
    if not isinstance(source, str | os.PathLike):
        is_listed = isinstance(source, list | tuple | range | Mapping)
        if not (is_listed or len(getattr(source, "shape", ())) in (1, 2)):
            raise InputError(f"a prior must be a list, a vector or a file. {ONE_LIST}.")
        return _normalised(read_object(source, LIST))
    if isinstance(source, str) and not exists(source) and _PASTED.match(source[:4096]):
        return _normalised(read_pasted(source, LIST))
    with reading(os.fsdecode(source), LIST) as sheet:
        return _normalised(sheet)


def _normalised(sheet: Sheet) -> tuple[Floats, tuple[str, ...]]:
    weights, notes, index = find_list(sheet)
    if index is not None:
        notes += ("The labels do not count up, so the messages are numbered in their order.",)
    if not 2 <= len(weights) <= MAX_WEIGHTS:
        raise InputError(f"a prior has from 2 to 2^20 weights, but this has {len(weights):,}.")
    for faults, fault in ((~np.isfinite(weights), "is not finite"), (weights < 0, "is negative")):
        for place in np.flatnonzero(faults)[:1]:
            raise InputError(f"weight {place + 1} {fault}: {weights[place]:g}.")
    if not weights.any():
        raise InputError("all the weights are zero. Give at least one message a positive weight.")
    is_a_bare_column = len(sheet.places) > 1 == sheet.cells.shape[1] and not sheet.headings
    if is_a_bare_column and weights[0] == 0 and weights[1:].all():
        notes += ("The 0 at the top was taken as a weight. Delete it if it is a header.",)
    if weights.max() > 1e300:
        weights = np.ldexp(weights, -64)
    # fsum is exact, so the result does not depend on how a CPU orders additions.
    total = math.fsum(weights.tolist())
    if abs(total - 1) > UNREMARKABLE:
        notes += (f"The weights were divided by their sum, {total:.8g}.",)
    return np.abs(weights / (1.0 if abs(total - 1) <= EXACT else total)), notes
