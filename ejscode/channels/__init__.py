"""Channels: their matrices and constants, their names, and the files that hold them."""
