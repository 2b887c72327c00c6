"""`python -m ejslink`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # -m puts the current folder first, where a user's protocol.py would hide ours.
    if not sys.flags.safe_path and Path(sys.path[0]) != Path(__file__).parents[1]:
        sys.path.append(sys.path.pop(0))
    from ejslink.cli import main

    main()
