"""How a role's process is started."""

import os
import sys
from pathlib import Path

from protocol.ring import Role


def role_command(role: Role) -> list[str]:
    """-P keeps a user's own channel.py or receiver.py from hiding ours."""
    return [sys.executable, "-P", "-m", str(role)]


def role_environment() -> dict[str, str]:
    environment = dict(os.environ)
    root, theirs = Path(__file__).parents[2], os.environ.get("PYTHONPATH")
    if theirs or root.name not in ("site-packages", "dist-packages"):
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(root), theirs]))
    return environment
