"""The relay's round: every lane's input through the true channel."""

from ejscode.kernels.jit import Entry
from ejscode.kernels.noise import corrupt
from ejscode.kernels.packed import rows_in
from ejscode.kernels.state import IDLE, SYMBOL, Need, Noise
from ejscode.support.arrays import Table


@Entry
def relay_round(noise: Noise, packed: bytes, outputs: Table) -> int:
    """Returns the number of channel uses, or a `Need`. Bad rows change nothing."""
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
        if row.number != IDLE:
            outputs[lane].symbol = corrupt(noise, lane, row.number, row.step, row.symbol)
            uses += 1
    return uses
