"""`python -m receiver`."""

import sys

from ejslink.roles import use_callers_path
from ejslink.terminal.startup import start_lean
from protocol.ring import LAUNCHED_FLAG, Role

if __name__ == "__main__":
    start_lean()
    if sys.argv[1:2] == [LAUNCHED_FLAG]:
        use_callers_path()
        from ejslink.roles.launched import run_launched
        from receiver.launched import serve

        run_launched(serve)
    else:
        from ejslink.roles.command import run_role
        from receiver.command import receiver

        run_role(Role.RECEIVER, receiver)
