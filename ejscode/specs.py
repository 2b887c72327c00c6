"""Turn whatever a user gives as a channel into a `Channel`."""

from dataclasses import dataclass

import numpy as np

from ejscode.channel import Channel

DEFAULT_CHANNEL = "bsc:0.11"


@dataclass(frozen=True)
class ReadOptions:
    """How to read a matrix: `--transpose`, `--header` or `--no-header`, and `--smooth`."""

    transpose: bool = False
    header: bool | None = None
    smooth: float = 0.0


def as_channel(source: object, options: ReadOptions | None = None) -> Channel:
    """Accept a `Channel`, a SPEC, a path, a matrix or an object with a `transition_matrix`."""
    if isinstance(source, Channel):
        return source
    if not isinstance(source, str):
        return Channel(source)
    if source.startswith("["):
        return Channel([r.split() for r in source.strip("[]").split(";")], name=source)
    kind, _, rest = source.partition(":")
    p, q = float(rest.split(",")[0]), float(rest.split(",")[-1])
    if kind == "qsc":
        return Channel(np.where(np.eye(int(p)) > 0, 1 - q, q / (p - 1)), name=source)
    rows = {"bec": [[1 - p, 0, p], [0, 1 - p, p]], "z": [[1, 0], [p, 1 - p]]}
    return Channel(rows.get(kind, [[1 - p, p], [q, 1 - q]]), name=source)
