"""CURVE keys, in ZeroMQ's certificate files. A file's name ties its key to a role."""

import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth import create_certificates, load_certificate
from zmq.utils import z85

from ejscode.errors import InputError
from ejscode.textfile import read_text
from protocol.ring import Role

OBSERVER = "observer"
NAME = re.compile(rf"{'|'.join(Role)}|{OBSERVER}(-[\w-]{{1,40}})?")
FORMAT = {"format": "ejslink-key", "version": "1"}
MAX_KEY_BYTES = 2**16


@dataclass(frozen=True)
class Keys:
    """What one process needs: its own pair, the key that it listens to, and who may listen."""

    public: bytes
    secret: bytes
    upstream: bytes
    listeners: frozenset[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        """The question that pyzmq's authenticator asks of each client."""
        return key in self.listeners


def generate(folder: Path, names: list[str]) -> list[Path]:
    """Write a public and a secret file for each name. No key is ever replaced."""
    files = [folder / f"{name}{suffix}" for name in names for suffix in (".key", ".key_secret")]
    for name in names:
        if not NAME.fullmatch(name):
            raise InputError(f"--role must be {', '.join(Role)}, observer or observer-NAME.")
    if taken := next((file for file in files if os.path.lexists(file)), None):
        raise InputError(f"{taken} exists, and keys are never replaced. Choose another folder.")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # pyzmq writes secrets for all to read, so it does that in a private folder.
        with tempfile.TemporaryDirectory(dir=folder) as private:
            for name in names:
                create_certificates(private, name, FORMAT)
            for file in dict.fromkeys(files):
                made = Path(private, file.name)
                made.chmod(0o644 if file.suffix == ".key" else 0o600)
                made.rename(file)
    except OSError as error:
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
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"--keys: others can read {path}. Run: chmod 600 {path}")
    return public, secret


def _read(path: Path) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise InputError(f"--keys: there is no {path}. Make it with `ejslink keygen`, or copy it.")
    read_text(path, MAX_KEY_BYTES)
    try:
        pair = load_certificate(path)
        if any(len(key) != 40 or len(z85.decode(key)) != 32 for key in pair if key is not None):
            raise ValueError
    except Exception:  # pyzmq's reader and Z85 decoder raise whatever the damage leads to
        raise InputError(f"--keys: {path} is not a CURVE key file as keygen wrote it.") from None
    return pair
