"""The three roles, and the few things that they can say about each other."""

from enum import StrEnum


class Role(StrEnum):
    """In the order in which frames travel."""

    TRANSMITTER = "transmitter"
    CHANNEL = "channel"
    RECEIVER = "receiver"

    @property
    def upstream(self) -> "Role":
        return _ORDER[_ORDER.index(self) - 1]

    @property
    def downstream(self) -> "Role":
        return self.upstream.upstream

    @property
    def default_address(self) -> str:
        """Where the role binds its output."""
        return f"tcp://127.0.0.1:{FIRST_PORT + _ORDER.index(self)}"


_ORDER = list(Role)
FIRST_PORT = 27181
LAUNCHED_FLAG = "--launched"
CALLERS_PATH = "EJSLINK_CALLERS_PATH"  # the variable that gives a launched role `sys.path`, as JSON
# Long enough for the slowest role to compile its kernels.
STARTUP_SECONDS = 600.0

# Reasons are words from these tables and never free text, which could carry the message.
STALLS = {
    "silent": "is silent",
    "version": "speaks another version of the protocol",
    "alphabets": "has other alphabets than the receiver's --channel",
    "payload": "was given another payload than the receiver expects",
    "scheme": "was not given the receiver's --scheme",
    "busy": "is busy with a long round",
}
ENDINGS = {
    "done": "has all the messages",
    "unverified": "could not verify the file, and wrote nothing",
    "overrun": "gave up: the end of the data never got through",
    "mismatch": "derived another γ than the receiver",
    "failed": "stopped on an error of its own",
}
