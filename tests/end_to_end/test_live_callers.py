"""A live link under the callers that could make it hang: callbacks, forks and other event loops."""

import asyncio
import logging
import multiprocessing
import socket
import sys
import threading
from concurrent.futures import Future, wait

import pytest

import ejslink
from ejscode.support.system import clock
from ejslink.live.ring import Ring
from protocol.pipe import KeepFrames
from tests.processes import DEADLINE, is_running

TIMEOUT = 3.0


@pytest.fixture(scope="module")
def link(compiled_link):
    """Where there is uvloop, this link opens under its policy, which has no child watcher."""
    before = asyncio.get_event_loop_policy()
    if sys.platform != "win32":
        asyncio.set_event_loop_policy(pytest.importorskip("uvloop").EventLoopPolicy())
    theirs = asyncio.get_event_loop_policy()
    try:
        link = ejslink.open_link(epsilon=1e-9, timeout=TIMEOUT, seed=1).__enter__()
        assert asyncio.get_event_loop_policy() is theirs
    finally:
        asyncio.set_event_loop_policy(before)
    yield link
    link.close()


def test_a_callback_may_block_and_call_the_link_and_callbacks_keep_their_order(link, caplog):
    order, released, answer = [], threading.Event(), Future()

    def acknowledge(reply):
        released.wait(DEADLINE)
        answer.set_result(link.send(b"ack " + reply.result().data).data)

    link.kill("channel")  # No reply can come before its callback is added.
    link.submit(b"").add_done_callback(lambda _: 1 / 0)
    for number in range(3):
        link.submit(bytes([number])).add_done_callback(lambda done: order.append(done.result()))
    link.submit(b"a").add_done_callback(acknowledge)
    link.restart("channel")
    assert link.send(b"meanwhile").data == b"meanwhile"
    released.set()
    assert answer.result(DEADLINE) == b"ack a"
    assert [reply.data for reply in order] == [b"\0", b"\1", b"\2"]
    assert "ZeroDivisionError" in caplog.text


def test_waiting_for_a_cancelled_reply_ends(link):
    link.kill("channel")  # No reply can come before it is cancelled.
    reply = link.submit(b"a")
    assert reply.cancel()
    link.restart("channel")
    assert wait([reply], TIMEOUT).done == {reply}


def test_the_roles_stop_reporting_frames_when_two_readers_leave_at_once(link, monkeypatch):
    kept, tell, session = {}, Ring.tell, link._session

    def overhear(ring, role, *orders):
        kept.update((role, order.most) for order in orders if isinstance(order, KeepFrames))
        tell(ring, role, *orders)

    async def leave_together(*readers):
        await asyncio.gather(*(session.remove_reader(reader._backlog) for reader in readers))

    monkeypatch.setattr(Ring, "tell", overhear)
    with link.frames() as one, link.frames() as other:
        link._thread.call(leave_together, one, other).result(DEADLINE)
        assert list(kept.values()) == [0, 0, 0]


def test_frames_of_a_link_that_is_not_open_are_refused():
    with pytest.raises(ejslink.LinkError, match="not open yet"), ejslink.open_link().frames():
        pass


def test_a_log_handler_that_calls_the_link_is_refused(link):
    refusal = Future()

    class Sending(logging.Handler):
        def emit(self, record):
            try:
                link.send(b"log")
            except ejslink.LinkError as error:
                refusal.set_result(str(error))

    logging.getLogger("ejslink").addHandler(handler := Sending())
    try:
        link._thread.call(_warn).result(DEADLINE)
    finally:
        logging.getLogger("ejslink").removeHandler(handler)
    assert "its own thread" in refusal.result(DEADLINE)


async def _warn():
    logging.getLogger("ejslink").warning("a note from the link's thread")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_is_refused_at_once_and_leaves_the_link_to_its_parent(link):
    link.kill("channel")
    waiting = link.submit(b"parent's")

    def in_the_child():
        for call in (waiting.result, lambda: link.send(b"x"), lambda: link.change(delay=0)):
            with pytest.raises(ejslink.LinkError, match="fork"):
                call()
        link.close()

    (child := multiprocessing.get_context("fork").Process(target=in_the_child, daemon=True)).start()
    child.join(DEADLINE)
    link.restart("channel")
    assert child.exitcode == 0
    assert link.send(b"still mine").data == b"still mine"


def test_deadlines_come_under_a_frozen_clock_and_the_link_goes_on(link):
    with pytest.importorskip("freezegun").freeze_time("2030-01-01"):
        link.kill("channel")
        began = clock.perf_counter()
        with pytest.raises(ejslink.LinkError):
            link.send(b"x", timeout="100ms")
        assert 0.1 <= clock.perf_counter() - began < TIMEOUT - 0.5
        with pytest.raises(ejslink.LinkError, match="the channel was killed"):
            link.send(b"x")
        link.restart("channel")
        reply = link.send(b"x")
    assert reply.data == b"x"
    assert 0 < reply.seconds < DEADLINE


def test_trio_is_told_that_asyncio_is_needed_and_the_way_that_it_is_told_works(link):
    trio, unopened = pytest.importorskip("trio"), ejslink.open_link()

    async def main():
        with pytest.raises(ejslink.LinkError, match="need asyncio"):
            async with unopened:
                pass
        with pytest.raises(ejslink.LinkError, match="need asyncio"):
            await link.for_async().kill("channel")
        return await trio.to_thread.run_sync(link.send, b"x")

    assert trio.run(main).data == b"x"
    assert unopened.pids == {}
    assert all(map(is_running, link.pids.values()))


def test_blocked_sockets_are_named(monkeypatch):
    def blocked(*_, **__):
        raise RuntimeError("sockets are switched off")

    link = ejslink.open_link()
    monkeypatch.setattr(socket, "socket", blocked)
    with pytest.raises(ejslink.LinkError, match="sockets are switched off"), link:
        pass


@pytest.fixture
def wrapped(compiled_link, ejslink_link):
    link = ejslink_link(seed=1)
    assert link.send(b"set-up").data == b"set-up"
    return link


async def test_a_link_from_a_plain_fixture_is_awaited_in_an_async_test(wrapped):
    assert (await wrapped.send(b"ping")).data == b"ping"
    assert await wrapped.change(delay="1ms") is None
