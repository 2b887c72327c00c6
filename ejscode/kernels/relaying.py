"""The relay's round: every lane's inputs through the true channel."""

from ejscode.kernels.jit import Entry, rows_in
from ejscode.kernels.noise import Noise, corrupt_block
from ejscode.kernels.state import BLOCK, IDLE, LETTER, SYMBOL, Need
from ejscode.support.arrays import Symbols, Table
from ejscode.support.limits import MAX_LANES, MAX_LENGTH


@Entry
def relay_round(noise: Noise, packed: bytes, outputs: Table) -> int:
    """Returns the number of channel uses, or a `Need`. Bad rows change nothing.

    If the true channel is a function, both kernels here only check the inputs and copy them.
    """
    inputs = rows_in(packed, SYMBOL)
    if inputs.nbytes != len(packed) or not 1 <= len(inputs) <= len(outputs):
        return Need.VALID_FRAME.value
    for row in inputs:
        if row.number < IDLE or row.step < 0 or not 0 <= row.symbol < len(noise.counts):
            return Need.VALID_FRAME.value
    uses = 0
    for lane in range(len(inputs)):
        row = inputs[lane]
        outputs[lane] = row
        uses += row.number != IDLE
        if row.number != IDLE and not noise.is_function:
            noise.spare[0] = row.symbol
            corrupt_block(noise, row.number, row.step, noise.spare)
            outputs[lane].symbol = noise.spare[0]
    return uses


@Entry
def relay_blocks(noise: Noise, packed: bytes, symbols: bytes, outputs: Symbols) -> int:
    """`relay_round` for a frame of blocks."""
    rows, inputs = rows_in(packed, BLOCK), rows_in(symbols, LETTER)
    uses = 0
    for row in rows:
        most = 0 if row.number == IDLE else MAX_LENGTH - row.step
        if row.number < IDLE or row.step < 0 or not 0 <= row.count <= most:
            return Need.VALID_FRAME.value
        uses += row.count
    if rows.nbytes != len(packed) or not 1 <= len(rows) <= MAX_LANES:
        return Need.VALID_FRAME.value
    if len(symbols) != 2 * uses or uses > len(outputs):
        return Need.VALID_FRAME.value
    for letter in inputs:
        if letter.symbol >= len(noise.counts):
            return Need.VALID_FRAME.value
    for at in range(uses):
        outputs[at] = inputs[at].symbol
    at = 0
    for row in rows:
        if row.count > 0 and not noise.is_function:
            corrupt_block(noise, row.number, row.step, outputs[at : at + row.count])
        at += row.count
    return uses
