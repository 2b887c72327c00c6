"""A matching round: posterior matching on many uses at once.

The inputs are read off the front of the transmitter's point by arithmetic decoding under π*.
Writing them back under P(x | y) is Bayes' rule.
"""

import numpy as np

from ejscode.blocks.coder import Piece, first_unit, refill, share, widen
from ejscode.blocks.layout import WHOLE, round_at, settings_of
from ejscode.blocks.points import add_at, read
from ejscode.kernels.jit import inlined, kernel, macro
from ejscode.kernels.random import word
from ejscode.support.arrays import Integers, Limbs, Symbols, Word


@inlined
def words_for(length: int) -> int:
    """The round keeps its outputs, four to a word."""
    return (length + 3) >> 2


@macro
def _outputs(memory: Limbs, start: int) -> Symbols:
    length, body = round_at(memory, start).length, round_at(memory, start).body
    return memory[body : body + words_for(length)].view(np.uint16)[:length]


@inlined
def _find(tables: Integers, law: int, inputs: int, value: int, span: int) -> tuple[int, int, int]:
    """The input whose part of `span` holds `value`, and the two ends of that part."""
    symbol, low, high = 0, 0, span
    while inputs > 1:
        half = inputs >> 1
        edge = share(span, tables[np.uint64(law + symbol + half)])
        # All ones or all zeros. A branch here would be mispredicted half of the time.
        above = (edge - 1 - value) >> 63
        symbol += half & above
        low += (edge - low) & above
        high = edge + ((high - edge) & above)
        inputs = half + (inputs & 1 & above)
    return symbol, low, high


@kernel
def encode(tables: Integers, point: Limbs, key: Word, symbols: Symbols) -> None:
    """The inputs for a point. If its bits run out, more are drawn from `key`."""
    settings, at = settings_of(tables), first_unit(point)
    value, span = int(np.int64(read(point, at))), WHOLE
    for use in range(len(symbols)):
        symbol, low, high = _find(tables, settings.prior_at, settings.inputs, value, span)
        span, shift = widen(high - low)
        value = refill(value - low, shift, read(point, at - 64) if at >= 64 else word(key, use))
        at -= shift
        symbols[use] = symbol


@kernel
def observe(memory: Limbs, tables: Integers, start: int, symbols: Symbols) -> bool:
    """Keep the outputs. False if they are impossible."""
    settings, outputs = settings_of(tables), _outputs(memory, start)
    for use in range(len(outputs)):
        outputs[use] = symbols[use]
        if tables[settings.posteriors_at + (outputs[use] + 1) * (settings.inputs + 1) - 1] == 0:
            return False
    return True


@kernel
def find_piece(
    memory: Limbs, tables: Integers, start: int, forward: bool, point: Limbs, image: Limbs
) -> Piece:
    """The piece that holds `point`. The lower end of its image is added to `image`."""
    settings, outputs = settings_of(tables), _outputs(memory, start)
    inputs, prior, posteriors = settings.inputs, settings.prior_at, settings.posteriors_at
    at = new_at = first_unit(point)
    value, span, new_span = int(np.int64(read(point, at))), WHOLE, WHOLE
    for use in range(len(outputs)):
        posterior = posteriors + outputs[use] * (inputs + 1)
        source, target = (prior, posterior) if forward else (posterior, prior)
        symbol, low, high = _find(tables, source, inputs, value, span)
        span, shift = widen(high - low)
        value = refill(value - low, shift, read(point, at - 64))
        at -= shift

        low = share(new_span, tables[np.uint64(target + symbol)])
        high = share(new_span, tables[np.uint64(target + symbol + 1)])
        add_at(image, np.uint64(low), new_at)
        new_span, shift = widen(high - low)
        new_at -= shift
        if new_span == 0 or new_at < 0:
            break
    return (value, span, at), (new_span, new_at)
