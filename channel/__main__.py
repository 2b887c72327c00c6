"""`python -m channel`."""

import sys

from protocol.ring import LAUNCHED_FLAG, Role
from protocol.startup import start_lean

if __name__ == "__main__":
    start_lean()
    if sys.argv[1:2] == [LAUNCHED_FLAG]:
        from channel.launched import serve
        from protocol.launched import run_launched

        run_launched(serve)
    else:
        from channel.command import channel
        from protocol.commandline.role import run_role

        run_role(Role.CHANNEL, channel)
