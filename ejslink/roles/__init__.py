"""What the three roles' processes share, whether a person or the launcher starts them."""

import json
import os
import sys

from protocol.ring import CALLERS_PATH


def use_callers_path() -> None:
    """Import from where the launcher's caller does, such as the folder of a user's package.

    Our own packages are imported by now, and the standard library stays first, so that a user's
    `channel.py` or `queue.py` is not imported in their place.
    """
    library = os.path.dirname(os.__file__)  # noqa: PTH120
    standard = [path for path in sys.path if path.startswith(library) and "-packages" not in path]
    theirs = json.loads(os.environ.pop(CALLERS_PATH, "[]"))
    sys.path[:] = dict.fromkeys([*standard, *theirs, *sys.path])
