"""The code, the packet size and the window that suit a link's delay and symbol rate."""

import math
from typing import Any, NamedTuple

from ejscode.support.limits import MAX_LANES
from ejslink.live.session import LiveSession
from ejslink.settings import LinkSettings

# With no --symbol-rate the processor sets the pace: about this many uses a second, and this long
# for a round.
FASTEST_RATE, ROUND_SECONDS = 4e6, 0.0005
# Past this R, a round that is saved costs more of the channel than the other lanes can make up.
LEAST_R, MOST_R = 8, 2000
# The bytes on the link last for this many round trips and this long besides. Fewer would leave
# the channel idle while messages end, and more would only make a queue.
WINDOW_ROUNDS, WINDOW_SECONDS = 24, 0.25
SEGMENTS_IN_A_WINDOW = 8
# A shorter segment is mostly overhead, and is used only where the lanes hold less than this.
SHORT_SEGMENT_BYTES, SHORTEST_SEGMENT_BYTES, LONGEST_SEGMENT_BYTES = 512, 64, 2**14
# What one direction of a connection can have read and not yet written.
STREAM_BYTES = 2**18
MESSAGE_BYTES, LEAST_LANES = 1024, 64


class Window(NamedTuple):
    bytes: int  # the load that may be on the link
    segment_bytes: int
    least_load: int  # Even an empty packet holds a lane.


def choose_code(link: LinkSettings) -> dict[str, Any]:
    """R is what a round trip costs in channel uses, and the lanes hold a window.

    >>> choose_code(LinkSettings(symbol_rate="9600", delay="20ms"))
    {'scheme': 'adaptive:200', 'lanes': 64}
    """
    uses = min(max(_rate(link) * _round_trip(link), LEAST_R), MOST_R)
    messages = max(_wanted_bytes(link, capacity=1.0) / MESSAGE_BYTES, LEAST_LANES)
    lanes = min(2 ** math.ceil(math.log2(messages)), MAX_LANES)
    return {"scheme": f"adaptive:{float(f'{uses:.2g}'):g}", "lanes": lanes}


def window_of(session: LiveSession) -> Window:
    """For the link as it is now."""
    link, code = session.settings, session.experiment.code
    in_lanes = link.lanes * code.bits / 8
    wanted = _wanted_bytes(link, code.channel.capacity)
    segment = min(max(wanted / SEGMENTS_IN_A_WINDOW, SHORT_SEGMENT_BYTES), in_lanes / 2)
    segment = min(max(segment, SHORTEST_SEGMENT_BYTES), LONGEST_SEGMENT_BYTES)
    window = max(min(wanted, in_lanes), 2 * segment)
    return Window(int(window), int(segment), int(window / max(link.lanes, 2)))


def _wanted_bytes(link: LinkSettings, capacity: float) -> float:
    seconds = WINDOW_ROUNDS * _round_trip(link) + WINDOW_SECONDS
    return min(_rate(link) * seconds * capacity / 8, STREAM_BYTES)


def _rate(link: LinkSettings) -> float:
    return min(link.symbol_rate or math.inf, FASTEST_RATE)


def _round_trip(link: LinkSettings) -> float:
    return link.delay + link.feedback_delay + ROUND_SECONDS
