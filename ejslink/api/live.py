"""`open_link`. The launcher is imported only when it is called, as for `run`."""

from typing import TYPE_CHECKING, Unpack

from ejscode.coding.custom import SchemeFunction
from ejscode.settings.code import CHANNEL, EPSILON, SCHEME
from ejscode.settings.record import without
from ejslink.api.keywords import CodeKeywords, LiveKeywords, Real, Whole, arguments, public
from ejslink.settings import LIVE, RUN

if TYPE_CHECKING:
    from ejslink.live.link import Link

OPEN_LINK = without(RUN, "count", "text", "trace", "per_message") | LIVE


class OpenLinkKeywords(CodeKeywords, LiveKeywords, total=False):
    true_channel: object


@public(OPEN_LINK)
def open_link(
    channel: object = CHANNEL,
    scheme: str | SchemeFunction = SCHEME,
    *,
    bits: Whole | None = None,
    size: Whole | None = None,
    epsilon: Real = EPSILON,
    seed: Whole | None = None,
    **options: Unpack[OpenLinkKeywords],
) -> "Link":
    """Three processes that stay up for a `with` or an `async with` block, and convey packets.

    A packet travels as messages of `bits` bits, and `epsilon` holds for each of those. With the
    scheme `blocks`, the defaults are 256 bits and 16 lanes. With `adaptive`, the messages follow
    the packet's size.

    >>> with open_link("bsc:0.11", "sed", seed=1) as link:
    ...     link.send(b"ping").data
    b'ping'
    """
    given = arguments(locals())
    import ejslink.launcher  # noqa: F401  (Its import explains if a user's protocol.py hides ours.)
    from ejslink.live.link import Link
    from ejslink.live.session import LiveSession
    from ejslink.live.thread import LinkThread
    from ejslink.proxy.proxy import Proxy

    session = LiveSession.of(given)
    return Link(LinkThread(session, Proxy(session)))
