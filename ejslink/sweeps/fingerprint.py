"""A digest of a user's scheme or true channel, so that an edited one starts new counts."""

import dis
import hashlib
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from ejscode.support.user_code import Function

LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
OURS = ("ejslink", "ejscode")
MAX_DEPTH = 40


def function_fingerprint(function: Function, given: object) -> str:
    """If it was `given` by name, this covers its file. Otherwise, its code and what that uses."""
    source = _source(inspect.getmodule(function)) if isinstance(given, str) else b""
    named = [str(given).rpartition(":")[2].encode(), source]
    digest = hashlib.sha256()
    for part in named if source else _contents(function, ()):
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()


def _source(module: ModuleType | None) -> bytes:
    try:
        return Path(getattr(module, "__file__", None) or "").read_bytes().replace(b"\r\n", b"\n")
    except OSError:
        return b""


def _is_library(module: str | None) -> bool:
    if (module or "").partition(".")[0] in (*OURS, *sys.builtin_module_names):
        return True
    path = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return module != "__main__" and path.startswith(LIBRARIES)


def _contents(value: Any, within: tuple[int, ...]) -> Iterator[bytes]:
    yield type(value).__name__.encode()
    if id(value) in within or len(within) > MAX_DEPTH:
        return
    if isinstance(value, ModuleType):
        yield value.__name__.encode() if _is_library(value.__name__) else _source(value)
    elif (parts := _parts(value)) is not None:
        for part in parts:
            yield from _contents(part, (*within, id(value)))
    else:
        # What cannot be pickled, such as a lock or an open file, counts by its type alone.
        with suppress(Exception):
            yield pickle.dumps(value, protocol=5)


def _parts(value: Any) -> list[Any] | None:
    """What `value` is made of, or None if it is plain data or a library's."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        return None if _is_library(value.__module__) else _function_parts(value)
    if isinstance(value, type):
        own = [item for item in vars(value).items() if not _is_library(value.__module__)]
        return [value.__name__, value.__bases__, *(item for item in own if _is_behaviour(*item))]
    if (wrapped := getattr(value, "__wrapped__", None)) is not None:
        return [wrapped]
    if not _is_library(type(value).__module__) and hasattr(value, "__dict__"):
        return [type(value), vars(value)]
    return None


def _is_behaviour(name: str, member: object) -> bool:
    return not name.startswith("__") or isinstance(member, FunctionType)


def _function_parts(function: FunctionType) -> list[Any]:
    parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            parts.append(cell.cell_contents)
    return [*parts, *map(function.__globals__.get, _names(function.__code__))]


def _names(code: CodeType) -> Iterator[str]:
    """The global names that `code` reads, in its nested functions too."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
