"""`ejslink info`."""

from ejscode import defaults
from ejslink.terminal.options import Bits, ChannelSpec, Epsilon, Json, MatrixOptions, Size
from ejslink.terminal.output import show, show_json


def info(
    *,
    channel: ChannelSpec = defaults.CHANNEL,
    bits: Bits = None,
    size: Size = None,
    epsilon: Epsilon = defaults.EPSILON,
    json: Json = False,
    matrix: MatrixOptions,
) -> None:
    """Show a channel's constants, bounds and proven schemes."""
    from ejslink.api import information
    from ejslink.api.information import summarise_info

    found = information.info(matrix.read_channel(channel), bits=bits, size=size, epsilon=epsilon)
    if json:
        show_json(found.to_dict())
    else:
        show(summarise_info(found))
