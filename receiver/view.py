"""What observers are told. docs/protocol.md defines the keys."""

from typing import Any

import numpy as np

from ejscode import inspection
from ejscode.kernels.receiving import NEXT
from ejscode.layout import IDLE, Status
from ejscode.messages import to_hex, to_integers
from ejscode.tally import Tally
from receiver.machine import Receiver

LEADERS, DECISIONS = 8, 3


def describe(receiver: Receiver, tally: Tally) -> dict[str, Any]:
    """The `state` of a view frame: the session so far, and its oldest message in flight."""
    code, delivery = receiver.settings.code, receiver.delivery
    # The tally lags a little, and the view that ends a session must count everything.
    ended = receiver.over and tally.count == delivery.done
    return {
        "status": "failed" if receiver.failure else "done" if ended else "running",
        "waiting": None if receiver.over else receiver.awaited(receiver.clock()),
        "scheme": code.scheme,
        "channel": code.channel.name,
        "size": hex(code.size),
        "epsilon": code.epsilon,
        "capacity": code.derived.capacity,
        "lanes": receiver.settings.lanes,
        "count": delivery.count,
        "done": delivery.done,
        "mean_length": tally.mean_length,
        "message": _oldest_message(receiver),
        "decisions": _latest_decisions(receiver),
    }


def _oldest_message(receiver: Receiver) -> dict[str, Any] | None:
    engine, size = receiver.decoder.engine, receiver.settings.code.size
    heads = engine.state.lanes.heads
    if not len(busy := np.flatnonzero(heads["number"] != IDLE)):
        return None
    lane = int(busy[heads["number"][busy].argmin()])
    return {
        **{name: heads[lane][name].item() for name in ("number", "step", "residual", "epsilon")},
        "entropy": inspection.entropy(engine, lane),
        "leaders": [
            {"first": to_hex(first, size), "count": hex(count), "log2_probability": logarithm}
            for first, count, logarithm in inspection.leaders(engine, lane, LEADERS)
        ],
    }


def _latest_decisions(receiver: Receiver) -> list[dict[str, Any]]:
    """A lane takes its next message in the round that ends one, so no view shows that step."""
    book, done = receiver.decoder._book, receiver.delivery.done
    window, begun = len(book.outcomes), book.counters.item(NEXT)
    decisions = []
    # A slot is reused once a later message begins, and is empty after a restart.
    for number in range(max(done - DECISIONS, begun - window, 0), done):
        _, length, status = book.outcomes[number % window].tolist()
        if status != Status.OPEN:
            (decoded,) = to_integers(book.decoded[[number % window]])
            digits = to_hex(decoded, receiver.settings.code.size)
            finished = status == Status.DECODED
            decisions.append(
                {"number": number, "decoded": digits if finished else None, "length": length}
            )
    return decisions
