"""Compiling kernels ahead of their first use, on every core."""

import importlib
import pkgutil
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np

from ejscode.blocks.inspection import ALL_UP_TO
from ejscode.channels.true_channel import as_true_channel
from ejscode.coding.catalogue import ASK_PYTHON, SCHEMES
from ejscode.coding.code import Code, make_code
from ejscode.coding.custom import SchemeFunction
from ejscode.coding.engine import Engine
from ejscode.coding.simulator import Simulator
from ejscode.coding.stepper import Stepper
from ejscode.kernels.cache import lasting_folder
from ejscode.kernels.children import Child
from ejscode.kernels.jit import Entry, describe_compiler
from ejscode.support.system import usable_cores

CHANNEL = "bsc:0.25"
# Each process takes some 200 MB, and must compile for itself the functions that kernels share.
MOST_PROCESSES = 6


def compile_ahead() -> None:
    """Compile every built-in scheme, the simulator and the stepper. The roles compile their own."""
    processes = min(usable_cores(), MOST_PROCESSES)
    with ExitStack() as children:
        for number in range(1, processes):
            children.enter_context(closing(Child(_work_through, number, processes)))
        _work_through(0, processes)


def kept_kernels() -> dict[str, Path | None]:
    """For every kernel of the package, the folder that holds an undamaged copy for later runs."""
    compiler = describe_compiler()
    return {name: lasting_folder(name, compiler) for name in _kernel_names()}


def _kernel_names() -> list[str]:
    names = [scheme.function for scheme in (*SCHEMES.values(), ASK_PYTHON)]
    for folder in sorted({"kernels", "theory", *(scheme.package for scheme in SCHEMES.values())}):
        package = importlib.import_module(f"ejscode.{folder}")
        for found in pkgutil.iter_modules(package.__path__):
            module = importlib.import_module(f"{package.__name__}.{found.name}")
            names += [
                f"{found.name}.{name}"
                for name, value in vars(module).items()
                if isinstance(value, Entry) and value.function.__module__ == module.__name__
            ]
    return names


def _work_through(number: int, processes: int) -> None:
    """Do every job. One that another process has done takes no time.

    The processes start at different places in the list, and pairs of them work toward each other.
    """
    jobs: list[Callable[[], None]] = [_simulate, _step, _load_runs, _inspect_blocks]
    jobs += [partial(_load_scheme, name) for name in SCHEMES]
    start = (number // 2) * len(jobs) // ((processes + 1) // 2)
    jobs = jobs[start:] + jobs[:start]
    for job in reversed(jobs) if number % 2 else jobs:
        job()


def _simulate() -> None:
    Simulator(_tiny_code(_own_input), as_true_channel(CHANNEL), seed=0).tally(0, 1)


def _step() -> None:
    stepper = Stepper(_tiny_code(_own_input))
    stepper.receive(stepper.inputs())
    stepper.decision()


def _inspect_blocks() -> None:
    Stepper(make_code(CHANNEL, "blocks", size=2 * ALL_UP_TO)).leaders(1)


def _load_scheme(name: str) -> None:
    numbers = SCHEMES[name].parameter
    Engine(_tiny_code(name if numbers is None else f"{name}:{sum(numbers) / 2}"), key=0)


def _load_runs() -> None:
    Engine(_tiny_code(lambda runs, channel: [(1, 1)]), key=0)


def _tiny_code(scheme: str | SchemeFunction) -> Code:
    return make_code(CHANNEL, scheme, bits=1, epsilon=0.1)


def _own_input(rho: object, channel: object) -> object:
    """A scheme in Python, so that the engine's kernels need not wait for a compiled one."""
    return np.arange(2)
