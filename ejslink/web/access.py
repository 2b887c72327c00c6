"""Who may use the control API, and how a browser gets the token."""

import hmac
import html
import ipaddress
import os
import re
import secrets
import socket
import sys
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from ejscode.support.errors import InputError

# These characters need no escaping in a header, or after the # of an address.
TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{1,512}")
HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "ejslink",
}


class RefusalError(Exception):
    """A request that gets this status and this sentence, and changes nothing."""

    def __init__(self, status: int, sentence: str) -> None:
        super().__init__(sentence)
        self.status = status


def choose_token() -> str:
    token = os.environ.get("EJSLINK_TOKEN") or secrets.token_urlsafe(24)
    if not TOKEN.fullmatch(token):
        raise InputError(
            "EJSLINK_TOKEN may have up to 512 letters, digits and any of . _ ~ + / = -"
        )
    return token


def check_token(request: web.Request, token: str) -> None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    is_right = hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
    if not (is_right and scheme.lower() == "bearer"):
        raise RefusalError(401, "send the link's token, as `Authorization: Bearer TOKEN`.")


def check_site(request: web.Request) -> None:
    """Refuse requests from other sites' pages, also through DNS rebinding.

    Any port may stand in `Host`, so that the page works through a tunnel.
    """
    host = request.headers.get("Host", "").lower()
    found = HOST.fullmatch(host)
    if not found or (found[1] or found[2]) not in _own_names(request):
        raise RefusalError(403, "the Host is not this server, so use its IP address or localhost.")
    if any(origin.lower() != f"http://{host}" for origin in request.headers.getall("Origin", ())):
        raise RefusalError(403, "the Origin is not this server's own page.")


def _own_names(request: web.Request) -> list[str]:
    reached = request.get_extra_info("sockname", ("::1",))[0].removeprefix("::ffff:")
    names = ["localhost", "127.0.0.1", "::1", reached]
    is_local = ipaddress.ip_address(reached).is_loopback
    return names if is_local else [*names, socket.gethostname().lower()]


def open_privately(page: str, folder: Path) -> None:
    """Open `page` through a file in a private folder, since anyone can read a command line."""
    is_set = os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}
    if not is_set and sys.platform not in ("win32", "darwin"):
        return  # Python would start a text browser in this terminal, and it cannot run the page.
    target, file = html.escape(page), folder / "ejslink.html"
    file.touch(0o600)
    file.write_text(
        f'<!doctype html><meta http-equiv="refresh" content="0;url={target}">'
        f'<title>ejslink</title><a href="{target}">Open the link\'s page</a>',
        encoding="utf-8",
    )

    def launch() -> None:
        with suppress(webbrowser.Error, OSError):  # The address is printed in any case.
            webbrowser.open(file.as_uri())

    # Some browsers return only when their window closes.
    threading.Thread(target=launch, name="ejslink browser", daemon=True).start()
