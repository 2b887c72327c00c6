"""`open_link`. The launcher is imported only when it is called, as for `run`."""

from typing import TYPE_CHECKING, Unpack

from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.coding.custom import SchemeFunction
from ejscode.settings.code import CHANNEL, EPSILON, SCHEME
from ejscode.settings.record import completed, varied, without
from ejscode.support.errors import InputError, blaming
from ejslink.api.keywords import CodeKeywords, LinkKeywords, Real, Whole, arguments, public
from ejslink.experiments.experiment import plan
from ejslink.settings import RUN, ExperimentSettings, LinkSettings

if TYPE_CHECKING:
    from ejslink.live.link import Link

OPEN_LINK = without(RUN, "count", "text", "trace", "per_message")
# A message of `blocks` takes about as many rounds at any size, so a packet should have few
# messages, and they should travel side by side.
OPEN_BLOCKS = varied(OPEN_LINK, bits={"default": 256}, lanes={"default": 16})


class OpenLinkKeywords(CodeKeywords, LinkKeywords, total=False):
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
    scheme `blocks`, the defaults are 256 bits and 16 lanes.

    >>> with open_link("bsc:0.11", "sed", seed=1) as link:
    ...     link.send(b"ping").data
    b'ping'
    """
    given = arguments(locals())
    import ejslink.launcher  # noqa: F401  (It names a user's protocol.py that hides ours.)
    from ejslink.live.link import Link, LinkThread
    from ejslink.live.session import LiveSession

    if given.get("prior") is not None:
        raise InputError("a live link takes no --prior: packets are masked, so all are as likely.")
    is_blocks = isinstance(scheme, str) and scheme.partition(":")[0] == "blocks"
    given = completed(OPEN_BLOCKS if is_blocks else OPEN_LINK, given)
    link, settings = LinkSettings.of(given), ExperimentSettings.of(given)
    experiment = plan(settings, None)
    model = experiment.code.channel

    def read_true_channel(source: object) -> TrueChannel:
        with blaming("--true-channel"):
            true = as_true_channel(model if source is None else source, settings.code.reading)
        return true.fitted(model.inputs, model.outputs)

    return Link(LinkThread(LiveSession(experiment, link), read_true_channel))
