"""A scheme of your own at any size, which takes the posterior as runs.

    ejslink simulate --scheme examples/halves.py:halves --bits 200 --count 20

It is the rule of `sead`: the likeliest messages send 0 until they hold half of the probability.
"""

from fractions import Fraction


def halves(runs, channel):
    splits, room = [], 0.5
    for count, mass in runs:
        if 0 < room < mass:
            # A float cannot hold every count, but a fraction can.
            zeros = round(Fraction(room / mass) * count)
        else:
            zeros = count if room > 0 else 0
        splits.append((zeros, count - zeros))
        room -= mass
    return splits
