"""What observers are told. docs/protocol.md defines the keys."""

from typing import Any

import numpy as np

from ejscode.coding import inspection
from ejscode.coding.report_fields import record_fields
from ejscode.coding.tally import Tally
from ejscode.kernels.state import IDLE
from ejscode.support.messages import to_hex
from receiver.machine import Receiver

LEADERS, DECISIONS = 8, 3


def describe(receiver: Receiver, tally: Tally) -> dict[str, Any]:
    """The `state` of a view frame: the session so far, and its oldest message in flight."""
    code, schedule = receiver.settings.code, receiver.schedule
    # The tally lags a little, and the view that ends a session must count everything.
    ended = receiver.over and tally.count == schedule.done
    return {
        "status": "failed" if receiver.failure else "done" if ended else "running",
        "waiting": None if receiver.over else receiver.awaited(receiver.clock()),
        "scheme": code.scheme,
        "channel": code.channel.name,
        "size": hex(code.size),
        "epsilon": code.epsilon,
        "capacity": code.derived.capacity,
        **({} if code.prior is None else {"prior_entropy": code.information}),
        "lanes": receiver.settings.lanes,
        "count": schedule.count,
        "done": schedule.done,
        "mean_length": tally.mean_length,
        "message": _oldest_message(receiver),
        "decisions": _latest_decisions(receiver),
    }


def _oldest_message(receiver: Receiver) -> dict[str, Any] | None:
    engines = [track.decoder.engine for track in receiver.schedule.tracks]
    numbers = np.concatenate([engine.state.lanes.heads["number"] for engine in engines])
    if not len(busy := np.flatnonzero(numbers != IDLE)):
        return None
    track, lane = divmod(int(busy[numbers[busy].argmin()]), receiver.settings.track_lanes)
    engine, size = engines[track], receiver.settings.code.size
    heads = engine.state.lanes.heads
    entropy, leaders = inspection.view(engine, lane).glance(LEADERS)
    return {
        **{name: heads[lane][name].item() for name in ("number", "step", "residual", "epsilon")},
        **({"rounds": int(heads[lane]["rounds"])} if receiver.settings.blocks else {}),
        "entropy": entropy,
        "leaders": [
            {"first": to_hex(first, size), "count": hex(count), "log2_probability": logarithm}
            for first, count, logarithm in leaders
        ],
    }


def _latest_decisions(receiver: Receiver) -> list[dict[str, Any]]:
    """The last few decisions. A lane moves on at once, so no view shows a message's last step."""
    done, size = receiver.schedule.done, receiver.settings.code.size
    decisions = []
    for number in range(max(done - DECISIONS, 0), done):
        if (kept := receiver.schedule.recall(number)) is not None:
            (record,) = record_fields(size, *kept)
            decoded = None if "unfinished" in record else record["decoded"]
            decisions.append({"number": number, "decoded": decoded, "length": record["length"]})
    return decisions
