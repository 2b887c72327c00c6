"""A scheme of your own. Try it with:

ejslink check --scheme examples/greedy.py:encode --bits 6
ejslink simulate --scheme examples/greedy.py:encode --bits 6 --count 200
"""

import numpy as np


def encode(rho, channel):
    """Take the messages likeliest first, and give each to the input furthest below its share of π*.

    `rho` is the posterior, a NumPy vector with an entry for each message. `channel` is an
    `ejslink.Channel`. The result is γ: an input for each message. Both ends of a link call this
    function, so it must depend on its arguments alone.
    """
    gamma = np.zeros(len(rho), dtype=int)
    room = channel.input_distribution.tolist()
    for message in np.argsort(-rho, kind="stable"):
        gamma[message] = emptiest = room.index(max(room))
        room[emptiest] -= rho[message]
    return gamma
