"""How a role's process is started."""

import json
import os
import site
import sys
from pathlib import Path
from typing import Any

from protocol.ring import CALLERS_PATH, Role


def role_command(role: Role) -> list[str]:
    """With -P, a channel.py in the working folder is not imported in place of our package."""
    return [sys.executable, "-P", "-m", str(role)]


def role_environment() -> dict[str, str]:
    environment = dict(os.environ)
    root, theirs = Path(__file__).parents[2], os.environ.get("PYTHONPATH")
    if theirs or str(root) not in site.getsitepackages():
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(root), theirs]))
    return environment


def callers_surroundings() -> dict[str, Any]:
    """Options of `Popen` with which a role finds the files and modules that this process does."""
    try:
        folder = Path.cwd()
    except OSError:  # It has been removed.
        folder = None
    paths = [str(Path(folder or "", path)) for path in sys.path]
    return {"env": role_environment() | {CALLERS_PATH: json.dumps(paths)}, "cwd": folder}
