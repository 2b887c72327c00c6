"""Two classical feedback schemes, as schemes of your own on ejslink's Bayes receiver.

ejslink simulate --scheme examples/baselines.py:yamamoto_itoh --bits 8 --count 1000
"""

import math

import numpy as np

# The lengths of Yamamoto and Itoh's two phases, over the least that could do.
CODE_MARGIN, CHECK_BITS = 1.25, 7


def stop_feedback(rho, channel, rng):
    """A random code of unending length. The only use of feedback is to say when to stop.

    It never reads the posterior's values, so the transmitter needs none of the outputs.
    """
    return rng.choice(channel.inputs, len(rho), p=channel.input_distribution)


def yamamoto_itoh(rho, channel, step, rng):
    """Send a block code, then confirm or deny the receiver's guess, and repeat until it is sure.

    The original forgets a denied attempt. Our receiver keeps it, which only helps.
    """
    coded = math.ceil(CODE_MARGIN * math.log2(len(rho)) / channel.capacity)
    checking = math.ceil(CHECK_BITS / min(channel.c1, 2 * channel.capacity + 2))
    if step % (coded + checking) == 0:
        return rng.choice(channel.inputs, (len(rho), coded), p=channel.input_distribution)
    confirm, deny = channel.confirming_inputs
    words = np.full((len(rho), checking), deny)
    words[rho.argmax()] = confirm
    return words
