"""`python -m receiver`."""

import sys

from protocol.ring import LAUNCHED_FLAG, Role
from protocol.startup import start_lean

if __name__ == "__main__":
    start_lean()
    if sys.argv[1:2] == [LAUNCHED_FLAG]:
        from protocol.launched import run_launched
        from receiver.launched import serve

        run_launched(serve)
    else:
        from protocol.commandline.role import run_role
        from receiver.command import receiver

        run_role(Role.RECEIVER, receiver)
