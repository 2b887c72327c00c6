"""What is to be conveyed and under which code, checked before anything starts."""

import os
from dataclasses import dataclass
from pathlib import Path

from ejscode import defaults
from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.coding.code import Code, make_code
from ejscode.coding.custom import SchemeFunction
from ejscode.support.errors import InputError, blaming
from ejscode.support.limits import MAX_COUNT, whole_number
from ejscode.support.messages import encode_text
from ejscode.support.seeds import choose_seed

# Unless told otherwise, the Python API keeps the records of runs up to this long.
KEPT_RECORDS = 10_000


@dataclass(frozen=True)
class Experiment:
    """Random messages from number `first`, or else the text or the file."""

    code: Code
    true_channel: TrueChannel
    seed: int
    count: int | None
    first: int = 0
    text: str | None = None
    file: Path | None = None
    output: Path | None = None
    trace: Path | None = None
    per_message: bool = False

    @property
    def payload(self) -> str:
        return "file" if self.file is not None else "random" if self.text is None else "text"


def plan(
    channel: object,
    scheme: str | SchemeFunction,
    *,
    default_count: int | None,
    bits: int | None = None,
    size: int | None = None,
    epsilon: float = defaults.EPSILON,
    max_length: int | None = None,
    count: int | None = None,
    seed: int | None = None,
    text: str | None = None,
    true_channel: object = None,
    trace: str | os.PathLike[str] | None = None,
    per_message: bool | None = None,
) -> Experiment:
    code = make_code(channel, scheme, bits=bits, size=size, epsilon=epsilon, max_length=max_length)
    with blaming("--true-channel"):
        true = as_true_channel(code.channel if true_channel is None else true_channel)
    true.check_alphabets(code.channel.inputs, code.channel.outputs)
    if text is not None:
        if count is not None:
            raise InputError("give --count or --text, not both.")
        encode_text(text)
    elif count is not None or default_count is not None:
        count = whole_number("--count", default_count if count is None else count, 1, MAX_COUNT)
    if per_message is None:
        per_message = text is not None or (count is not None and count <= KEPT_RECORDS)
    return Experiment(
        code,
        true,
        choose_seed(seed),
        count,
        text=text,
        trace=None if trace is None else Path(trace),
        per_message=per_message,
    )
