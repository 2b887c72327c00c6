"""`ejslink proxy`, and `ejslink web`, which is the same command with other defaults."""

from typing import Annotated

from typer import Option

from ejscode.settings.record import Given
from ejslink.proxy.settings import FOLLOWED_CODE, PROXY, WEB

JsonLines = Annotated[
    bool, Option("--json", help="Print one line of JSON when ready, and another at the end.")
]


def proxy(*, given: Annotated[Given, PROXY], json: JsonLines = False) -> None:
    """Lead real programs' TCP and UDP through the link.

    For example, `ejslink proxy --tcp 9000:localhost:8000`, and then `curl localhost:9000`.
    """
    from ejslink.web.command import run_proxy

    run_proxy(given, json)


def web(
    *,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    given: Annotated[Given, WEB],
    json: JsonLines = False,
) -> None:
    """See the link and break it, in a browser."""
    from ejslink.web.command import run_proxy

    defaults = {"control": WEB["control"].default}
    if not (given["tcp"] or given["udp"]):
        defaults |= FOLLOWED_CODE
        if given["scheme"] is not None or given["size"] is not None:
            del defaults["bits"]
    chosen = {name: value for name, value in given.items() if value is not None}
    run_proxy(defaults | chosen, json, opens_browser=not no_browser)
