"""The mathematics of variable-length coding with feedback, with no sockets.

Its modules are internal. Programs use the names that `ejslink` exports.
"""

import sys

from ejscode.support.old_names import OldNames

__all__: list[str] = []
sys.meta_path.append(OldNames())
