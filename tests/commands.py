"""Running the real command line."""

import json
import subprocess
import sys

EJSLINK = [sys.executable, "-P", "-m", "ejslink"]


def ejslink(*arguments, status=0, **options):
    """Run a command to its end, and check its exit status and that it shows no traceback."""
    options = {"capture_output": True, "text": True, "timeout": 240, **options}
    finished = subprocess.run([*EJSLINK, *map(str, arguments)], check=False, **options)
    assert "Traceback" not in str(finished.stderr), finished.stderr
    assert finished.returncode == status, finished.stderr
    return finished


def ejslink_json(*arguments, **options):
    return strict_json(ejslink(*arguments, "--json", **options).stdout)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)
