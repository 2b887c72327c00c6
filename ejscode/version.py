"""The release number, shared by all six packages."""

__version__ = "0.1.0"
