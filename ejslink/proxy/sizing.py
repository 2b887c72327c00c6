"""The code, the packet size and the window that suit a link's delay and symbol rate."""

import math
from typing import Any, NamedTuple

from ejscode.coding.catalogue import look_up
from ejscode.payloads.packets import MAX_MESSAGE_BYTES
from ejscode.support.limits import MAX_LANES
from ejslink.live.session import LiveSession
from ejslink.settings import LinkSettings

# With no --symbol-rate the processor sets the pace: about this many uses a second, and this much
# of a round's time for each lane.
FASTEST_RATE, ROUND_SECONDS = 4e6, 0.000125
# Other lanes use the channel while one waits, so a large R saves time only on an idle link. At 500
# it costs 6% of capacity, and at 2,000 nearly 20%, which matters where the symbols are limited.
LEAST_R, MOST_LIMITED_R, MOST_R = 8, 500, 2000
# The bytes on the link last for this many round trips and this long besides. Fewer would leave
# the channel idle while messages end, and more would only make a queue.
WINDOW_ROUNDS, WINDOW_SECONDS, SEGMENTS_IN_A_WINDOW = 40, 0.5, 8
# A segment below SHORT_SEGMENT_BYTES is mostly overhead, and is used only if the lanes are too few.
SHORTEST_SEGMENT_BYTES, SHORT_SEGMENT_BYTES, LONGEST_SEGMENT_BYTES = 64, 256, 2**14
OVERHEAD_BYTES = 24  # our header and check, and the link's header
STREAM_BYTES = 2**18  # what one direction of a connection can have read and not yet written
LEAST_LANES = 64


class Window(NamedTuple):
    bytes: int  # the load that may be on the link
    segment_bytes: int
    least_load: int  # Even an empty packet holds a lane.


def choose_code(link: LinkSettings) -> dict[str, Any]:
    """R is what a round trip costs in channel uses, and the lanes hold a window.

    >>> choose_code(LinkSettings(symbol_rate="9600", delay="20ms"))
    {'scheme': 'adaptive:190', 'lanes': 64}
    """
    most = MOST_LIMITED_R if link.symbol_rate else MOST_R
    uses = min(max(_rate(link) * _round_trip(link), LEAST_R), most)
    messages = max(_wanted_bytes(link, capacity=1.0) / MAX_MESSAGE_BYTES, LEAST_LANES)
    lanes = min(2 ** math.ceil(math.log2(messages)), MAX_LANES)
    return {"scheme": f"adaptive:{float(f'{uses:.2g}'):g}", "lanes": lanes}


def window_of(session: LiveSession) -> Window:
    """The window for the link's present delay and symbol rate."""
    link, code = session.settings, session.experiment.code
    in_lanes, wanted = link.lanes * code.bits / 8, _wanted_bytes(link, code.channel.capacity)
    # Each packet spends a few times R uses on saving rounds.
    round_cost = (code.builtin and look_up(code.scheme)[1]) or 0
    segment = max(wanted / SEGMENTS_IN_A_WINDOW, SHORT_SEGMENT_BYTES, 2 * round_cost)
    segment = min(segment, max(in_lanes / 2, SHORTEST_SEGMENT_BYTES), LONGEST_SEGMENT_BYTES)
    if segment > MAX_MESSAGE_BYTES:  # A short last message would cost nearly as many rounds.
        segment -= segment % MAX_MESSAGE_BYTES + OVERHEAD_BYTES
    window = max(min(wanted, in_lanes), 2 * segment)
    return Window(int(window), int(segment), int(window / max(link.lanes, 2)))


def _wanted_bytes(link: LinkSettings, capacity: float) -> float:
    seconds = WINDOW_ROUNDS * _round_trip(link) + WINDOW_SECONDS
    return min(_rate(link) * seconds * capacity / 8, STREAM_BYTES)


def _rate(link: LinkSettings) -> float:
    return min(link.symbol_rate or math.inf, FASTEST_RATE)


def _round_trip(link: LinkSettings) -> float:
    return link.delay + link.feedback_delay + ROUND_SECONDS
