"""Parsers that turn each form of file, text or Python object into a `Sheet`."""
