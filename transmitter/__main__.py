"""`python -m transmitter`."""

import sys

from protocol.ring import LAUNCHED_FLAG, Role

if __name__ == "__main__":
    if sys.argv[1:2] == [LAUNCHED_FLAG]:
        from protocol.launched import run_launched
        from transmitter.launched import serve

        run_launched(serve)
    else:
        from protocol.commandline.role import run_role
        from transmitter.command import transmitter

        run_role(Role.TRANSMITTER, transmitter)
