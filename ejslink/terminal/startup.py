"""Settings for a process of our own, made before the large libraries are imported."""

import gc
import os


def start_lean() -> None:
    """Tune the garbage collector and BLAS, which saves about a quarter of a command's start."""
    # Importing numba makes many objects and little garbage.
    gc.set_threshold(100_000)
    # We do almost no linear algebra, and idle BLAS threads spin while they start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def settle() -> None:
    """For a command that goes on: garbage would otherwise gather by tens of megabytes."""
    gc.freeze()
    gc.set_threshold(700)  # Python's own
