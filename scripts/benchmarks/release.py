"""The first release, run beside today's code so that a gain can be given as a ratio."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

RELEASE = "3ce96f90cf3866d944e85f71876356efdc358323"
ITS_OWN_DEPENDENCIES = ["hdrhistogram"]
ROOT = Path(__file__).parents[2]


@cache
def _checkout() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="ejslink-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run(["git", "archive", "-o", folder / "source.tar", RELEASE], cwd=ROOT, check=True)
    shutil.unpack_archive(folder / "source.tar", folder)
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", str(folder)]
    subprocess.run([*install, *ITS_OWN_DEPENDENCIES], check=True, timeout=900)
    return folder


def released_python(code: str, env: dict[str, str] | None = None) -> str:
    """What `code` prints when `import ejslink` gives the first release."""
    folder = _checkout()
    environment = {**os.environ, "EJSLINK_CACHE_DIR": str(folder / "cache"), **(env or {})}
    environment["PYTHONPATH"] = str(folder)
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True, timeout=900)
