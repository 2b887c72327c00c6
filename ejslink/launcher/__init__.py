"""Starts the three roles as processes on this machine, and gathers what they report."""

import importlib.util
from pathlib import Path

from ejscode.support.errors import InputError

_found = getattr(importlib.util.find_spec("protocol"), "origin", None)
if _found and Path(_found).resolve().parents[1] != Path(__file__).resolve().parents[2]:
    raise InputError(
        f"{_found} hides ejslink's own package `protocol`, which a link needs. Rename that file."
    )
