"""What the command lines of `ejslink` and of the three roles have in common.

These modules import nothing heavy until a command runs, so that `--help` is quick.
"""
