"""The scheme `blocks:R`: many symbols a round trip, with the exact posterior.

Message m starts as the interval [m/M, (m+1)/M). Each round adds a rising map of [0, 1] whose slope
is proportional to the likelihood of the outputs, so a message's probability is the distance
between its two edges after all the maps. docs/blocks.md explains the method.
"""
