"""`python -m receiver`."""

import sys

from protocol.ring import LAUNCHED_FLAG, Role

if __name__ == "__main__":
    if sys.argv[1:2] == [LAUNCHED_FLAG]:
        from protocol.launched import run_launched
        from receiver.launched import serve

        run_launched(serve)
    else:
        from protocol.commandline.role import run_role
        from receiver.command import receiver

        run_role(Role.RECEIVER, receiver)
