"""Who gets frames, and whose frames are taken, on real loopback sockets."""

import socket
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pytest
import zmq
import zmq.auth

from ejscode.support.errors import InputError
from protocol import frames
from protocol.ring import Role
from protocol.transport.keys import OBSERVER, generate, observer_keys, role_keys
from protocol.transport.sockets import Inbox, Outbox
from tests.disks import file_size_limit
from tests.processes import wait_until

ANY_PORT = "tcp://127.0.0.1:*"


@pytest.fixture
def keys(tmp_path):
    generate(tmp_path / "keys", [*Role, OBSERVER])
    return tmp_path / "keys"


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def connect(speaker, listener):
            outbox = Outbox(ANY_PORT, speaker)
            stack.callback(outbox.close, 0)
            inbox = Inbox(outbox.context, outbox.address, frames.RING, 1000, listener)
            stack.callback(inbox.close)
            return outbox, inbox

        yield connect


def outcome(outbox, inbox):
    def attempt():
        outbox.send(frames.PING)
        if inbox.receive(10) is not None:
            return "heard"
        inbox.tend(time.monotonic())
        return inbox.refused and "refused"

    return wait_until(attempt, "the handshake ends", 30)


def test_secrets_are_private_and_never_replaced(keys):
    assert {path.stat().st_mode & 0o777 for path in keys.glob("*.key_secret")} == {0o600}
    before = (keys / "channel.key_secret").read_bytes()
    with pytest.raises(InputError, match="never replaced"):
        generate(keys, ["channel"])
    assert (keys / "channel.key_secret").read_bytes() == before


@pytest.mark.parametrize("speaker", Role)
@pytest.mark.parametrize("listener", [*Role, OBSERVER, "stranger"])
def test_a_role_speaks_only_to_the_next_and_the_receiver_to_observers(
    keys, connect, speaker, listener
):
    own = role_keys(keys, speaker)
    if listener == "stranger":
        public, secret = zmq.curve_keypair()
        theirs = replace(own, public=public, secret=secret)
    else:
        theirs = observer_keys(keys) if listener == OBSERVER else role_keys(keys, listener)
    allowed = listener == speaker.downstream or (speaker, listener) == (Role.RECEIVER, OBSERVER)
    result = outcome(*connect(own, replace(theirs, upstream=own.public)))
    assert result == ("heard" if allowed else "refused")


def test_a_full_disk_leaves_no_half_set_of_keys(tmp_path):
    with file_size_limit(150), pytest.raises(InputError, match="keys cannot be written"):
        generate(tmp_path, [*Role])
    assert list(tmp_path.iterdir()) == []


def test_zeromqs_own_reader_takes_our_files(keys):
    ours = role_keys(keys, Role.CHANNEL)
    assert zmq.auth.load_certificate(keys / "channel.key_secret") == (ours.public, ours.secret)


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_keys_of_version_1_are_read(keys, encoding):
    """The pair is a throwaway, made for this test."""
    stored = (Path(__file__).parents[2] / "fixtures" / "key-v1.txt").read_text()
    (keys / "channel.key_secret").write_text(stored, encoding)
    assert f'secret-key = "{role_keys(keys, Role.CHANNEL).secret.decode()}"' in stored


def test_a_listener_without_keys_gets_nothing(keys, connect):
    assert outcome(*connect(role_keys(keys, Role.RECEIVER), None)) == "refused"


@pytest.mark.parametrize("listener", Role)
def test_an_observers_key_cannot_send_symbols(keys, connect, listener):
    victim = role_keys(keys, listener)
    impostor = replace(observer_keys(keys), listeners=frozenset([victim.public]))
    assert outcome(*connect(impostor, victim)) == "refused"


def test_a_peer_with_no_keys_or_another_key_of_its_own_is_noticed(keys, connect):
    listener = role_keys(keys, Role.TRANSMITTER)
    assert outcome(*connect(None, listener)) == "refused"
    misled = replace(listener, upstream=zmq.curve_keypair()[0])
    assert outcome(*connect(role_keys(keys, Role.RECEIVER), misled)) == "refused"


@pytest.mark.parametrize("has_keys", [False, True])
@pytest.mark.parametrize(
    ("hang_ups", "last_words"), [(1, b"\xff"), (20, b"")], ids=["dies", "tunnel"]
)
def test_a_peer_that_restarts_is_not_said_to_refuse(keys, has_keys, hang_ups, last_words):
    """It dies in the handshake, or a tunnel hangs up on each connection while it is away."""
    speaker, listener = (
        role_keys(keys, role) if has_keys else None for role in (Role.RECEIVER, Role.TRANSMITTER)
    )
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())

        def listen():
            assert inbox.receive(5) is None
            assert not inbox.tend(time.monotonic())
            assert not inbox.refused

        with socket.create_server(("127.0.0.1", 0)) as server:
            server.settimeout(30)
            address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
            inbox = Inbox(context, address, frames.RING, 1000, listener)
            stack.callback(inbox.close)
            for _ in range(hang_ups):
                with server.accept()[0] as connection:
                    connection.send(last_words)
                listen()
        for _ in range(10):
            listen()
        outbox = Outbox(address, speaker)
        stack.callback(outbox.close, 0)
        assert outcome(outbox, inbox) == "heard"


def test_an_oversize_frame_is_noticed_and_the_link_revives(connect):
    outbox, inbox = connect(None, None)
    assert outcome(outbox, inbox) == "heard"
    outbox.send(frames.PING + bytes(2000))

    def noticed():
        assert inbox.receive(10) in (None, frames.PING)
        return inbox.tend(time.monotonic())

    wait_until(noticed, "the frame is counted", 30)
    assert outcome(outbox, inbox) == "heard"


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.chmod(0o644), "chmod 600"),
        (lambda path: path.write_text(path.read_text().replace('"1"', '"2"')), "later release"),
        (lambda path: path.unlink(), "there is no"),
        (lambda path: path.write_text("secret-key = x"), "not a CURVE key"),
        (lambda path: path.write_bytes(path.with_suffix(".key").read_bytes()), "does not hold"),
    ],
)
def test_a_bad_secret_is_refused(keys, damage, words):
    damage(keys / "channel.key_secret")
    with pytest.raises(InputError, match=words):
        role_keys(keys, Role.CHANNEL)
