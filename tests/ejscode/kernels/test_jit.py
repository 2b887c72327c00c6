"""Our kernels leave numba as it was, and survive its settings and its changes."""

import inspect
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

from ejscode.kernels import cache, children, jit


def numbas_attributes():
    """The settings, and the methods of the classes that compile and cache."""
    names = ("caching", "codegen", "compiler", "dispatcher", "ccallback", "cpu", "registry")
    modules = [sys.modules[f"numba.core.{name}"] for name in names]
    classes = [found for module in modules for _, found in inspect.getmembers(module)]
    return {name: value for name, value in vars(numba.config).items() if name.isupper()} | {
        (owner, name): value
        for owner in filter(inspect.isclass, classes)
        for name, value in vars(owner).items()
        if callable(value)
    }


def users_function(value):
    return value + 1


def users_view():
    return numba.njit(cache=True)(users_function).stats.cache_path, numbas_attributes()


def test_another_thread_sees_numba_unchanged_while_we_compile_and_load(tiny, monkeypatch):
    # This lets numba take in the environment that the fixture has changed.
    numba.njit(users_function)(1)
    expected, seen = users_view(), []

    def look(*_):
        with ThreadPoolExecutor() as thread:
            seen.append(thread.submit(users_view).result(timeout=60))

    class Looking(event.Listener):
        on_start, on_end = look, lambda *_: None

    with event.install_listener("numba:compile", Looking()):
        assert tiny.compiled()
    while_compiling, loads = len(seen), jit.pickle.loads
    monkeypatch.setattr(jit.pickle, "loads", lambda stored: look() or loads(stored))
    assert not tiny.compiled()
    assert len(seen) > while_compiling > 0
    assert all(view == expected for view in seen)


def test_only_one_file_reaches_inside_numba():
    inside = re.compile(r"numba\.(core|config|cpython|np|misc)\b(?! import types$)", re.MULTILINE)
    found = [path for path in cache.PACKAGE.rglob("*.py") if inside.search(path.read_text("utf-8"))]
    assert found == [Path(jit.__file__)]


def test_this_numba_has_every_private_part():
    assert not jit.PUBLIC_ONLY


def test_every_flag_in_the_key_exists_and_changes_it(monkeypatch):
    order = jit._Order(users_function, (numba.int64,), for_python=True)
    names = {order.file_name()}
    for flag in jit.CODE_SETTINGS:
        with monkeypatch.context() as patch:
            patch.setattr(numba.config, flag, "another")
            names.add(order.file_name())
    monkeypatch.setattr(numba, "__version__", "another")
    assert len(names | {order.file_name()}) == len(jit.CODE_SETTINGS) + 2


@pytest.mark.parametrize(
    "hiding",
    [
        "from numba.core import cpu; del cpu._options_mixin._nrt",
        "import numba; numba.__version__ = '0.999.0'",
    ],
    ids=["a part is missing", "a later release"],
)
def test_on_an_untested_numba_the_public_way_compiles_and_caches(tiny, hiding):
    _, logged = tiny.run(before=hiding)
    assert "and runs are slower. Prefer numba" in logged
    hits, logged = tiny.run(hiding, "print(len(tiny_kernels.total.compiled.stats.cache_hits))")
    assert (hits, logged) == ("1", "")


def test_disabling_numba_does_not_apply_to_our_kernels(tiny):
    users = "import numba; print(type(numba.njit(lambda: 1)).__name__)"
    kind, logged = tiny.run(after=users, NUMBA_DISABLE_JIT="1")
    assert kind == "function"
    assert "NUMBA_DISABLE_JIT does not apply" in logged


def test_a_second_core_compiles_what_is_called_by_address(tiny, monkeypatch):
    monkeypatch.setattr(jit, "usable_cores", lambda: 2)
    assert tiny.compiled() == {"total"}


def test_if_the_second_process_fails_this_one_compiles(tiny, monkeypatch):
    monkeypatch.setattr(jit, "usable_cores", lambda: 2)
    monkeypatch.setattr(children, "PROGRAM", "raise SystemExit(1)")
    assert tiny.compiled() == {"total", "triple", "pick"}


def test_misuse_raises_rather_than_crashes(tiny):
    module, values = tiny.fresh(), np.arange(2)
    with jit.side_by_side(), pytest.raises(RuntimeError, match="side_by_side"):
        module.total(jit.address_of(module.triple, values, 0), values, 0, b"ab")
    with pytest.raises(TypeError, match="only another kernel can call pick"):
        module.pick(values, 0)


def test_code_that_numba_compiles_in_its_usual_way_can_call_a_kernel():
    halve = jit.kernel(lambda value: value // 2)
    quarter = jit.inlined(lambda value: halve(halve(value)))
    assert numba.njit(lambda value: quarter(value) + halve(value))(100) == 75
