"""Compiled loops. They use only arithmetic that gives the same bits on every CPU."""
