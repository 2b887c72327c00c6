"""Option parsing and terminal output, for `ejslink` and the three roles.

These modules import nothing heavy until a command runs, so that `--help` is quick.
"""
