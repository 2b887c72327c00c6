"""Pictures of result files. Matplotlib loads only when one is drawn."""

import os
import sys
from contextlib import suppress

# Matplotlib's import fails if MPLBACKEND names a backend that is not installed here, and a notebook
# passes its own to every command. We need none, so it is set afterwards, for the user's own plots.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", "")):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
