"""View frames written by hand, as another program's receiver might send them."""

HOSTILE = "\x1b]0;x\x07\x9b2J[red]r[/]:smile:\u202e\r\n"


def view_state(**changes):
    """Four messages with probabilities 1/2, 1/4, 1/8 and 1/8."""
    leaders = [
        {"first": "2", "count": "0x1", "log2_probability": -1.0},
        {"first": "3", "count": "0x1", "log2_probability": -2.0},
        {"first": "0", "count": "0x2", "log2_probability": -3.0},
    ]
    message = {"number": 7, "step": 5, "residual": 0.5, "epsilon": 0.1, "entropy": 1.75}
    return {
        "status": "running",
        "waiting": None,
        "scheme": "sed",
        "channel": "bsc:0.11",
        "size": "0x4",
        "epsilon": 0.1,
        "capacity": 0.5,
        "lanes": 1,
        "count": 9,
        "done": 7,
        "mean_length": 8.0,
        "message": {**message, "leaders": leaders},
        "decisions": [{"number": 6, "decoded": "1", "length": 11}],
        **changes,
    }
