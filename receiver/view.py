"""What observers are told."""

from typing import Any

import numpy as np

from ejscode import inspection
from ejscode.figures import code_fields
from ejscode.layout import IDLE
from ejscode.messages import to_hex
from ejscode.tally import Tally
from receiver.machine import Receiver

LEADERS = 8


def describe(receiver: Receiver, tally: Tally) -> dict[str, Any]:
    """The `state` of a view frame: the session so far, and its oldest message in flight."""
    code, engine = receiver.settings.code, receiver.decoder.engine
    state = {
        **code_fields(code),
        "size": hex(code.size),
        "capacity": code.derived.capacity,
        "lanes": receiver.settings.lanes,
        "count": receiver.delivery.count,
        "done": tally.count,
        "uses": tally.uses,
        "ended": receiver.delivery.complete,
        "message": None,
    }
    heads = engine.state.lanes.heads
    if len(busy := np.flatnonzero(heads["number"] != IDLE)):
        lane = int(busy[heads["number"][busy].argmin()])
        state["message"] = {
            **{
                name: heads[lane][name].item() for name in ("number", "step", "residual", "epsilon")
            },
            "entropy": inspection.entropy(engine, lane),
            "leaders": [
                [to_hex(first, code.size), hex(count), log_probability]
                for first, count, log_probability in inspection.leaders(engine, lane, LEADERS)
            ],
        }
    return state
