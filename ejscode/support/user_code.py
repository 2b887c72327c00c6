"""A user's own function, such as a scheme or a true channel: loading it, and naming its faults."""

import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from ejscode.support.errors import InputError

Function = Callable[..., Any]
OUR_FOLDER = str(Path(__file__).parents[1])


def load_function(
    option: str, given: str | Function, refusal: type[InputError] = InputError
) -> tuple[str, Function]:
    """The name and the function of `module:function`, `file.py:function` or a callable.

    Only a user's own argument may come here, never what a frame or a file says.
    """
    if callable(given):
        name = getattr(given, "__name__", type(given).__name__)
        return f"{getattr(given, '__module__', None) or 'python'}:{name}", given
    where, _, name = os.path.expanduser(given).rpartition(":")  # noqa: PTH111
    try:
        module = _import_file(Path(where)) if where.endswith(".py") else _import_module(where)
    except (Exception, SystemExit) as error:
        raise refusal(f"{option} {given} could not be loaded: {describe_fault(error)}") from error
    function = getattr(module, name, None)
    if not callable(function):
        raise refusal(f"{option} {given}: {where} has no function named {name!r}.")
    return given, function


def describe_fault(error: BaseException) -> str:
    """An exception, with the line of the user's code that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not frame.filename.startswith(OUR_FOLDER) and frame.line]
    place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
    missing = isinstance(error, ModuleNotFoundError)
    return f"{type(error).__name__}: {error}{'' if missing else place}"


def pack_function(function: Function) -> bytes:
    """A function for a process of our own to unpickle, with whatever it uses of its own module."""
    import cloudpickle  # type: ignore[import-untyped]

    module = sys.modules.get(getattr(function, "__module__", None) or "")
    # The other process may be unable to import a script or a test, and must not run it again.
    by_value = module is not None and "-packages" not in str(getattr(module, "__file__", ""))
    by_value &= getattr(module, "__name__", "").partition(".")[0] not in sys.stdlib_module_names
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)


def _import_module(name: str) -> ModuleType:
    # Last on the path, so that a user's channel.py cannot hide our own packages.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    return importlib.import_module(name)


def _import_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"ejslink_scheme_{path.stem}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
