"""The mathematics of variable-length coding with feedback, with no sockets.

Its modules are internal. Programs use the names that `ejslink` exports.
"""

__all__: list[str] = []
