"""Module names that a released manual or a user's pickle holds, and where they lead today."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "ejscode.bounds": "ejscode.theory.bounds",
    "ejscode.control": "ejscode.theory.control",
    "ejscode.capacity": "ejscode.channels.capacity",
    "ejscode.channel": "ejscode.channels.channel",
    "ejscode.channels.matrix": "ejscode.reading.matrix",
    "ejscode.channels.patterns": "ejscode.reading.patterns",
    "ejscode.channels.priors": "ejscode.reading.priors",
    "ejscode.errors": "ejscode.support.errors",
    "ejslink.results": "ejslink.reports.results",
    "ejslink.information": "ejslink.api.information",
    "ejslink.checking": "ejslink.api.checking",
    "ejslink.replaying": "ejslink.api.replaying",
}


class OldNames:
    """An entry for `sys.meta_path` that imports the moved module under its old name too."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
