"""Helpers that do not depend on coding: errors, limits, units, seeds and files."""
