"""`python -m transmitter`."""

import sys

from protocol.ring import LAUNCHED_FLAG, Role
from protocol.startup import start_lean

if __name__ == "__main__":
    start_lean()
    if sys.argv[1:2] == [LAUNCHED_FLAG]:
        from protocol.launched import run_launched
        from transmitter.launched import serve

        run_launched(serve)
    else:
        from protocol.commandline.role import run_role
        from transmitter.command import transmitter

        run_role(Role.TRANSMITTER, transmitter)
