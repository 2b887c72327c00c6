"""CURVE keys, in ZeroMQ's certificate files. A file's name ties its key to a role."""

import os
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import zmq
from zmq.utils import z85

from ejscode.support import system
from ejscode.support.errors import InputError
from ejscode.support.textfile import read_text
from protocol.ring import Role

OBSERVER = "observer"
NAME = re.compile(rf"{'|'.join(Role)}|{OBSERVER}(-[\w-]{{1,40}})?")
FORMAT, FORMAT_VERSION = "ejslink-key", "1"
HEADING = f'metadata\n    format = "{FORMAT}"\n    version = "{FORMAT_VERSION}"\ncurve\n'
FIELD = re.compile(r'^\s*([\w-]+)\s*=\s*"?([^"\s]*)', re.MULTILINE)
MAX_KEY_BYTES = 2**16


@dataclass(frozen=True)
class Keys:
    """What one process needs: its own pair, the key that it listens to, and who may listen."""

    public: bytes
    secret: bytes
    upstream: bytes
    listeners: frozenset[bytes]


def generate(folder: Path, names: list[str]) -> list[Path]:
    """Write a public and a secret file for each name. No key is ever replaced."""
    files = [folder / f"{name}{suffix}" for name in names for suffix in (".key", ".key_secret")]
    for name in names:
        if not NAME.fullmatch(name):
            raise InputError(f"--role must be {', '.join(Role)}, observer or observer-NAME.")
    if taken := next((file for file in files if os.path.lexists(file)), None):
        raise InputError(f"{taken} exists, and keys are never replaced. Choose another folder.")
    made: list[Path] = []
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in dict.fromkeys(names):
            public, secret = (key.decode() for key in zmq.curve_keypair())
            text = f'{HEADING}    public-key = "{public}"\n'
            secret_text = f'{text}    secret-key = "{secret}"\n'
            # pyzmq's own writer leaves a secret open to all, and a public file without its version.
            for suffix, content, mode in (("key_secret", secret_text, 0o600), ("key", text, 0o644)):
                path = folder / f"{name}.{suffix}"
                with open(path, "x", opener=partial(os.open, mode=mode)) as file:
                    made.append(path)
                    file.write(content)
    except OSError as error:
        # Half a set of keys would stop the next attempt.
        for path in made:
            with suppress(OSError):
                path.unlink()
        raise InputError(f"keys cannot be written in {folder}: {error.strerror}.") from None
    return list(dict.fromkeys(files))


def role_keys(folder: Path, role: Role) -> Keys:
    listeners = [folder / f"{role.downstream}.key"]
    if role == Role.RECEIVER:
        listeners += folder.glob(f"{OBSERVER}*.key")
    return Keys(
        *_pair(folder / f"{role}.key_secret"),
        upstream=_read(folder / f"{role.upstream}.key")[0],
        listeners=frozenset(_read(path)[0] for path in listeners),
    )


def observer_keys(folder: Path) -> Keys:
    own = min(folder.glob(f"{OBSERVER}*.key_secret"), default=folder / f"{OBSERVER}.key_secret")
    return Keys(*_pair(own), _read(folder / f"{Role.RECEIVER}.key")[0], frozenset())


def _pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _read(path)
    if secret is None or zmq.curve_public(secret) != public:
        raise InputError(f"--keys: {path} does not hold the secret for its public key.")
    if system.is_open_to_others(path.stat()):
        raise InputError(f"--keys: others can read {path}. Run: chmod 600 {path}")
    return public, secret


def _read(path: Path) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise InputError(f"--keys: there is no {path}. Make it with `ejslink keygen`, or copy it.")
    fields = dict(FIELD.findall(read_text(path, MAX_KEY_BYTES)))
    if fields.get("format") == FORMAT and fields.get("version") != FORMAT_VERSION:
        raise InputError(f"--keys: {path} comes from a later release. Upgrade ejslink.")
    public, secret = fields.get("public-key", ""), fields.get("secret-key")
    if not all(_is_key(key) for key in (public, secret) if key is not None):
        raise InputError(f"--keys: {path} is not a CURVE key file as keygen wrote it.")
    return public.encode(), None if secret is None else secret.encode()


def _is_key(text: str) -> bool:
    try:
        return len(z85.decode(text)) == 32
    except (ValueError, KeyError, struct.error):
        return False
