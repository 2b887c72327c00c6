"""`python -m channel`."""

import sys

from ejslink.roles import use_callers_path
from ejslink.terminal.startup import start_lean
from protocol.ring import LAUNCHED_FLAG, Role

if __name__ == "__main__":
    start_lean()
    if sys.argv[1:2] == [LAUNCHED_FLAG]:
        use_callers_path()
        from channel.launched import serve
        from ejslink.roles.launched import run_launched

        run_launched(serve)
    else:
        from channel.command import channel
        from ejslink.roles.command import run_role

        run_role(Role.CHANNEL, channel)
