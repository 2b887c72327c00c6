"""What depends on the system, on real processes and pipes, with the POSIX features and without."""

import asyncio
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from ejscode.support import system
from ejslink.conformance.process import end_tree, start_detached
from tests.hiding import hide
from tests.processes import is_running, wait_until

ROOT = Path(__file__).parents[3]
needs_pinning = pytest.mark.skipif(not system.can_pin(), reason="this system cannot pin")


@pytest.fixture
def hidden(monkeypatch, tmp_path):
    """pytest needs the user id to make `tmp_path`, so that comes first."""
    hide(monkeypatch.delattr, monkeypatch.setattr)


@pytest.fixture(params=["with", "without"])
def either_way(request):
    if request.param == "without":
        request.getfixturevalue("hidden")


def python(program, **options):
    command = [sys.executable, "-c", f"from ejscode.support.system import *\n{program}"]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, **options)


def shell(script):
    """Returns the shell, and the process whose number it prints."""
    process = start_detached(script, shell=True, stdout=subprocess.PIPE)
    with process.stdout:
        return process, int(process.stdout.readline())


def test_a_tree_ends_with_its_root(either_way):
    process, grandchild = shell("sleep 60 & echo $!; wait")
    end_tree(process, 30)
    assert system.how_it_ended(process.returncode) in (
        "was killed by signal 15",
        "exited with status 0",
    )
    assert not is_running(grandchild)


def test_a_stubborn_orphan_in_a_group_of_its_own_is_ended_too():
    program = (
        "import os, signal, time; os.setpgid(0, 0); signal.signal(15, signal.SIG_IGN); "
        "print(os.getpid(), flush=True); time.sleep(60)"
    )
    process, orphan = shell(f"'{sys.executable}' -c '{program}' &")
    process.wait(30)
    assert is_running(orphan)
    end_tree(process, 0.1)
    assert not is_running(orphan)


def test_a_detached_child_is_not_in_the_group_that_ctrl_c_reaches():
    with start_detached(["sleep", "60"]) as process:
        assert os.getpgid(process.pid) != os.getpgrp()
        system.kill(process.pid)


def test_a_child_is_killed_by_its_number_and_may_have_gone(either_way):
    with start_detached(["sleep", "60"]) as process:
        system.kill(process.pid)
        assert process.wait(30) < 0
        system.kill(process.pid)


def test_a_child_reads_a_shared_file_that_has_no_name(either_way, tmp_path):
    with (tmp_path / "file").open("w+b") as file:
        (tmp_path / "file").unlink()
        file.write(b"\r\n\x1a")
        file.flush()
        ticket, options = system.share_file(file, tmp_path)
        child = python(f"f = open({ticket!r}, 'rb'); f.seek(0); print(f.read().hex())", **options)
        assert child.communicate(timeout=60)[0] == "0d0a1a\n"


@pytest.mark.parametrize("first", ["", "del os.execve"])
def test_a_replaced_process_passes_on_sigterm_and_the_status(first):
    script = "trap 'exit 7' TERM; echo $WORD; for _ in $(seq 600); do sleep 0.05; done"
    program = f"replace_process(['/bin/sh', '-c', {script!r}], {{**os.environ, 'WORD': 'up'}})"
    with python(f"{first}\n{program}") as process:
        assert process.stdout.readline() == "up\n"
        process.terminate()
        assert process.wait(30) == 7


def test_the_loop_starts_subprocesses_whatever_the_policy(monkeypatch):
    async def status():
        assert system.can_start_subprocesses(asyncio.get_running_loop())
        return await (await asyncio.create_subprocess_exec("sh", "-c", "exit 3")).wait()

    monkeypatch.setattr(asyncio.events, "new_event_loop", None)
    assert system.run_coroutine(status()) == 3


def test_signals_that_the_system_lacks_are_skipped_and_handlers_come_back():
    heard, before = [], signal.getsignal(signal.SIGTERM)
    with system.on_signals(lambda: heard.append(True), ["SIGNONE", "SIGTERM"]):
        signal.raise_signal(signal.SIGTERM)
    assert (heard, signal.getsignal(signal.SIGTERM)) == ([True], before)


def test_a_child_starts_with_ctrl_c_blocked_only_within_the_block():
    program = "print(signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, []))"
    with system.children_without_interrupts():
        within = python(program)
    said = [child.communicate(timeout=60)[0] for child in (within, python(program))]
    assert said == ["True\n", "False\n"]


def test_a_pipe_that_nobody_reads_blocks_no_write_and_loses_no_byte(either_way):
    reading, writing = os.pipe()
    writer, parts = system.PipeWriter(writing), [bytes([n]) * 100_000 for n in (10, 13, 26)]
    for part in parts:
        writer.write(part)
    assert not writer.finish(0.02)
    with os.fdopen(reading, "rb") as pipe:
        assert pipe.read(300_000) == b"".join(parts)
        assert writer.finish(30)
    writer.write(b"to a reader that has gone")
    assert writer.finish(30)
    os.close(writing)


def test_a_lock_keeps_others_out_until_its_holder_dies(tmp_path):
    path = tmp_path / "lock"
    program = f"with file_lock(Path({str(path)!r}), 0): print(flush=True); time.sleep(60)"
    with python(program) as holder:
        holder.stdout.readline()
        with system.file_lock(path, 0.05) as is_free:
            holder.kill()
            assert not is_free
    with system.file_lock(path, 0) as is_free:
        assert is_free


def test_without_locks_everybody_goes_on(hidden, tmp_path):
    with system.file_lock(tmp_path / "a", 0) as one, system.file_lock(tmp_path / "a", 0) as two:
        assert (one, two) == (True, True)


def test_an_ipc_path_may_be_as_long_as_the_system_allows():
    assert system.ipc_obstacle("é" * 51 + "a" * (system.MAX_IPC_BYTES - 102)) is None
    assert "at most" in system.ipc_obstacle("é" * 51 + "a" * (system.MAX_IPC_BYTES - 101))


def test_without_ipc_user_ids_and_affinity(hidden, tmp_path, caplog):
    assert "no ipc" in system.ipc_obstacle("a")
    with pytest.raises(OSError, match="no ipc"):
        system.connect_ipc(str(tmp_path / "a"), 1)
    tmp_path.chmod(0o777)
    assert system.is_ours(tmp_path.stat())
    assert not system.is_open_to_others(tmp_path.stat())
    assert (system.usable_cores(), system.can_pin(), system.pin(0)) == (
        os.cpu_count(),
        False,
        False,
    )
    with system.claimed_core() as core, system.children_without_interrupts():
        assert core is None
    assert "cannot keep a process on one core" in caplog.text


def test_zeroed_memory_takes_only_the_pages_that_are_written(either_way):
    before = psutil.Process().memory_info().rss
    with system.zeroed_memory(2**28) as memory:
        memory[:: 2**21] = b"\1" * 128
        assert memory[-3:] == bytes(3)
        assert psutil.Process().memory_info().rss - before < 2**25
    with pytest.raises(MemoryError):
        system.zeroed_memory(2**62)


@needs_pinning
def test_a_process_is_pinned_with_the_threads_that_it_already_has():
    core = max(os.sched_getaffinity(0))
    program = f"""
thread = threading.Thread(target=time.sleep, args=[60], daemon=True)
thread.start()
print(pin({core}), usable_cores(), *os.sched_getaffinity(thread.native_id))"""
    assert python(program).communicate(timeout=60)[0] == f"True 1 {core}\n"


@needs_pinning
@pytest.mark.parametrize("has_sockets", [True, False])
def test_each_claim_gets_another_core_and_a_death_frees_one(has_sockets, monkeypatch, tmp_path):
    """The cores are made up, so that real sessions on this machine hold none of them."""
    cores = {10**4 + 2 * os.getpid() + at for at in range(2)}
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: cores)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    program = f"os.sched_getaffinity = lambda _: {cores}; tempfile.tempdir = {str(tmp_path)!r}\n"
    if not has_sockets:
        monkeypatch.delattr("socket.AF_UNIX")
        program += "import psutil; del socket.AF_UNIX\n"
    program += "with claimed_core() as core: print(core, flush=True); time.sleep(60)"
    with python(program) as holder:
        theirs = int(holder.stdout.readline())
        with system.claimed_core() as ours, system.claimed_core() as third:
            holder.kill()
            assert ({theirs, ours}, third) == (cores, None)
            wait_until(lambda: holder.poll() is not None, "the holder has died")
            with system.claimed_core() as freed:
                assert freed == theirs


def test_a_coroutine_runs_a_child_under_uvloops_policy_and_leaves_it_alone():
    program = """
import asyncio, uvloop

async def hear():
    command = [sys.executable, "-c", "print(input())"]
    process, orders, output = await start_piped(command)
    orders.write(b"heard\\n")
    line = await output.read()
    orders.close()
    return line.decode().strip(), process.wait(30)

asyncio.set_event_loop_policy(policy := uvloop.EventLoopPolicy())
asyncio.set_event_loop(loop := asyncio.new_event_loop())
print(*run_coroutine(hear()), end=" ")
print(asyncio.get_event_loop_policy() is policy, asyncio.get_event_loop() is loop)
"""
    assert python(program).communicate(timeout=60)[0] == "heard 0 True True\n"
