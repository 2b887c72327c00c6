"""`ejslink compile`."""

import logging

from ejscode.support.errors import EjslinkError
from ejslink.terminal.output import show, warn


def compile() -> None:
    """Compile all the kernels now, for a container image or a CI cache.

    EJSLINK_CACHE_DIR chooses the folder, which may later be read-only.
    To use it on other CPUs, set NUMBA_CPU_NAME=generic both here and there.
    """
    from ejscode.coding.compiling import compile_ahead, kept_kernels
    from ejscode.kernels import cache, jit

    if not all((kept := kept_kernels()).values()):
        import ejslink

        warn(f"Compiling {list(kept.values()).count(None)} of {len(kept)} kernels.")
        # Otherwise each process would also log that it is compiling.
        logging.getLogger("ejslink").setLevel(logging.WARNING)
        compile_ahead()
        # A session's three roles compile their own kernels, side by side.
        ejslink.run(count=1)
        kept = kept_kernels()
    if jit.PUBLIC_ONLY:
        show("The kernels are compiled, and kept in numba's own cache.")
    elif all(kept.values()):
        folders = " and ".join(sorted(set(map(str, kept.values()))))
        show(f"All {len(kept)} kernels are compiled, and kept in {folders}")
    else:
        raise EjslinkError(
            f"{list(kept.values()).count(None)} of {len(kept)} kernels could not be kept in "
            f"{cache.cache_folders()[0].parent}. "
            "Set EJSLINK_CACHE_DIR to a folder that can be written and has room."
        )
