"""Tests that need root or another toolchain skip on a user's machine, and never in CI."""

import os

import pytest


def require(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("EJSLINK_FULL_TESTS") else pytest.skip)(reason)
