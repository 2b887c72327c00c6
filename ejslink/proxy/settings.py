"""The settings of `ejslink proxy` and `ejslink web`."""

from dataclasses import dataclass
from typing import Any

from ejscode.settings.record import Record, read_later, setting, switch, varied, without
from ejscode.support import units
from ejslink.settings import LIVE, RUN

ROUTE = "[HOST:]PORT:HOST:PORT"


@dataclass(frozen=True)
class ProxySettings(Record):
    tcp: Any = setting(
        None,
        read_later,
        ROUTE,
        "Listen on the first address, and lead each connection through the link to the second.",
        repeats=True,
    )
    udp: Any = setting(None, read_later, ROUTE, "The same for datagrams.", repeats=True)
    control: Any = setting(None, read_later, "[HOST:]PORT", "Serve the control API and the page.")
    noise: Any = setting(
        None,
        read_later,
        "NAME=SPEC",
        "Name a true channel, such as a recording, to which the control API can switch.",
        repeats=True,
    )
    max_wait: float = setting(
        2, units.time_limit, "TIME", "Drop a datagram that has waited this long for its turn."
    )
    deliver_damaged: bool = setting(
        False, switch, "", "Pass on a payload that fails its check, to test a program's checksums."
    )


CHOSEN = "chosen for the delay and the symbol rate"
PROXY = ProxySettings.table() | varied(
    without(RUN, "count", "text", "trace", "per_message", "prior") | LIVE,
    scheme={"shown": f"adaptive:R, with R {CHOSEN}"},
    bits={"shown": "as for a live link"},
    epsilon={"default": 1e-9},
    lanes={"shown": CHOSEN},
    timeout={"help": "Give up a datagram or a change after this long without progress."},
)
# With no port to forward, `ejslink web` has a code that a beginner can follow.
FOLLOWED_CODE = {"scheme": "maxejs", "bits": 8, "epsilon": 1e-3}
WEB = varied(
    PROXY,
    control={"default": "0", "shown": "a free port"},
    **{
        name: {"shown": f"{value}, or that of `proxy` if a port is forwarded"}
        for name, value in FOLLOWED_CODE.items()
    },
)
