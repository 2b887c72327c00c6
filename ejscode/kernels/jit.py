"""How kernels are compiled, cached and called."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Generic, ParamSpec, TypeVar, cast

import filelock
import numba
from numba.core import cgutils, event, types
from numba.core.caching import Cache
from numba.extending import intrinsic

from ejscode.kernels.cache import cache_folder, cached_files

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

LOCK_SECONDS = 120
# Kernels never allocate, so reference counting would only cost time.
OPTIONS = {"_nrt": False, "error_model": "numpy"}

log = logging.getLogger("ejslink")
_one_thread = threading.RLock()


def kernel(function: Function) -> Function:
    """Compile `function` for use by other kernels. Python must not call it."""
    return _inner(function)


def inlined(function: Function) -> Function:
    """A kernel small or hot enough to copy into its callers."""
    return _inner(function, forceinline=True)


def macro(function: Function) -> Function:
    """Expanded before typing, for a result that numba cannot return: a tuple with a record."""
    return _inner(function, inline="always")


def _inner(function: Function, **more: object) -> Function:
    options = {**OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **more}
    dispatcher = numba.njit(**options)(function)
    # numba would compile the function again for each constant that a caller passes.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(types.unliteral, given)), named
    )
    return cast(Function, dispatcher)


class Entry(Generic[Arguments, Returned]):
    """A kernel that Python calls, always with the argument types of its first call.

    numba's own dispatch would spend longer on typing the named tuples than a step takes.
    """

    def __init__(self, function: Callable[Arguments, Returned]) -> None:
        self._function = function
        self._owner: Any = None
        # Calling this saves the step through `__call__`.
        self.compiled: Callable[..., Returned] = lambda *given: self.load(*given)(*given)

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Returned:
        return self.compiled(*arguments)

    def load(self, *arguments: object) -> Callable[..., Returned]:
        """Compile, or read from the cache, without running."""
        if self._owner is None:
            signature = tuple(numba.typeof(argument) for argument in arguments)
            self._owner = _cached(self._function, lambda: self._build(signature))
            self.compiled = self._owner.get_overload(signature)
        return self.compiled

    def _build(self, signature: tuple[Any, ...]) -> Any:
        dispatcher = numba.njit(cache=True, no_cfunc_wrapper=True, **OPTIONS)(self._function)
        dispatcher.compile(signature)
        return dispatcher


_callbacks: dict[Callable[..., int], Any] = {}


def address_of(function: Callable[..., int], *arguments: object) -> int:
    """Compile `function` for arguments like these, and return its address for `call_address`.

    The engine reaches a scheme through its address, so each is compiled once and alone.
    """
    if function not in _callbacks:
        signature = types.int64(*(numba.typeof(argument) for argument in arguments))
        build = numba.cfunc(signature, cache=True, **OPTIONS)
        _callbacks[function] = _cached(function, lambda: build(function))
    # The C wrapper would copy some 90 words of arguments at every step, so it is left out.
    built = _callbacks[function]
    return int(built._library.get_pointer_to_function(built.native_name.removeprefix("cfunc.")))


def _call_address(_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        pointer = convention.get_function_type(types.int64, kinds).as_pointer()
        scheme, given = (
            builder.inttoptr(values[0], pointer),
            cgutils.unpack_tuple(builder, values[1]),
        )
        status, result = convention.call_function(builder, scheme, types.int64, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(address, arguments), generate


call_address: Callable[[int, tuple[Any, ...]], int] = intrinsic(_call_address)


def _cached(function: Callable[..., Any], build: Callable[[], Any]) -> Any:
    announcing = event.install_listener("numba:compile", _Announcer())
    with _own_cache(function.__name__), announcing, _loading_only():
        try:
            return build()
        except Exception:
            # numba does not recover from a damaged file. A real error will simply recur.
            module = function.__module__.rpartition(".")[2]
            for path in cached_files(f"{module}.{function.__name__}"):
                path.unlink(missing_ok=True)
            return build()


@contextmanager
def _own_cache(name: str) -> Iterator[None]:
    """Point numba at our folder, under a lock, and leave the user's own setting as it was."""
    lock = filelock.FileLock(cache_folder() / f"{name}.lock")
    with _one_thread:
        # Behind a frozen holder, compiling twice is better than waiting for ever.
        with suppress(filelock.Timeout):
            lock.acquire(timeout=LOCK_SECONDS, poll_interval=0.005)
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
        try:
            yield
        finally:
            numba.config.CACHE_DIR = theirs
            lock.release()


@contextmanager
def _loading_only() -> Iterator[None]:
    """Spare numba from importing all that it could compile before it reads its cache.

    That is half of our start-up, and no kernel needs it to run. A real compilation still does it.
    """
    usual = Cache.load_overload
    Cache.load_overload = getattr(Cache, "_load_overload", usual)
    try:
        yield
    finally:
        Cache.load_overload = usual


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce_once()

    def on_end(self, _: object) -> None:
        pass


@cache
def _announce_once() -> None:
    log.info("Compiling kernels. This happens once; later runs start at once.")
