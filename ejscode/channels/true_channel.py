"""The channel that the relay really applies, which need not be the model that the ends assume."""

import difflib
import hashlib
import os
import pickle
import re
import sys
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ejscode.channels.matrix_files.cells import number, plain
from ejscode.channels.patterns import read_pattern
from ejscode.channels.specs import as_channel
from ejscode.kernels.state import IDLE, Noise
from ejscode.settings.code import ReadOptions
from ejscode.support.arrays import Floats, Integers, Symbols
from ejscode.support.errors import InputError
from ejscode.support.seeds import generator
from ejscode.support.textfile import printable
from ejscode.support.user_code import Function, describe_fault, load_function, pack_function

MAX_NAME = 4096
FUNCTION = re.compile(r".+\.py:\w+")
BURST_NAMES = ("burst", "ge", "gilbert-elliott")
BURST_FORMS = "burst:P_GB,P_BG,E_GOOD,E_BAD or 'burst:P_GB,P_BG|SPEC|SPEC'"


@dataclass(frozen=True, eq=False)
class TrueChannel:
    """A matrix, two that a Markov chain switches between, recorded errors, or a function."""

    name: str
    matrices: Floats  # [state, input, output]
    to_bad: float = 0.0
    to_good: float = 0.0
    pattern: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(0, np.uint8))
    notes: tuple[str, ...] = ()
    function: Function | None = None  # with one, only the shape of `matrices` counts

    @property
    def alphabets(self) -> tuple[int, int]:
        """The numbers of inputs and of outputs."""
        return self.matrices.shape[1], self.matrices.shape[2]

    @property
    def fingerprint(self) -> str:
        """Equal for channels that give the same noise, whatever their names."""
        shape = repr((self.matrices.shape, self.to_bad, self.to_good)).encode()
        return hashlib.sha256(shape + self.matrices.tobytes() + self.pattern.tobytes()).hexdigest()

    def check_alphabets(self, inputs: int, outputs: int) -> None:
        """Refuse a model whose alphabets are not this channel's."""
        if self.alphabets != (inputs, outputs):
            raise self.other_alphabets(inputs, outputs)

    def fitted(self, inputs: int, outputs: int) -> "TrueChannel":
        """This channel for a model with these alphabets, which a function simply takes on."""
        if self.function is not None:
            return replace(self, matrices=np.zeros((1, inputs, outputs)))
        self.check_alphabets(inputs, outputs)
        return self

    def apply(self, noise: Noise, number: int, step: int, inputs: Symbols) -> Integers:
        """The function's outputs for one round of one message. They are counted in `noise`."""
        assert self.function is not None
        sent, alphabet = inputs.astype(np.int64), self.alphabets[1]
        try:
            returned = self.function(sent.copy(), generator(int(noise.key), number, step))
            outputs = np.asarray(returned)
        except (Exception, SystemExit) as error:
            fault = describe_fault(error)
            raise InputError(f"--true-channel {self.name} raised {fault}") from error
        if outputs.dtype.kind not in "biuf":
            problem = f"a {type(returned).__name__} that does not hold numbers"
        elif outputs.shape != sent.shape:
            problem = f"an array of shape {outputs.shape} for inputs of shape {sent.shape}"
        elif (
            wrong := (outputs < 0) | (outputs >= alphabet) | (np.floor(outputs * 1.0) != outputs)
        ).any():
            problem = f"the symbol {outputs[wrong][0]}"
        else:
            received = outputs.astype(np.int64)
            np.add.at(noise.counts, (sent, received), 1)
            return received
        raise InputError(
            f"--true-channel {self.name} returned {problem}. "
            f"It must return a whole number from 0 to {alphabet - 1} for each input."
        )

    def other_alphabets(self, inputs: int, outputs: int) -> InputError:
        return InputError(
            f"the alphabets differ: the true channel {self.name} has {self.alphabets[0]} "
            f"inputs and {self.alphabets[1]} outputs, but the model has {inputs} and "
            f"{outputs}. Make --true-channel and --channel agree."
        )

    def noise(self, key: int, lanes: int = 1) -> Noise:
        """The channel as kernels take it, with fresh transition counts."""
        cumulative = np.cumsum(self.matrices, axis=2)
        # A sum that rounds below 1 must not let a later, impossible output through.
        cumulative[cumulative >= cumulative[:, :, -1:]] = 1.0
        return Noise(
            cumulative,
            self.to_bad,
            self.to_good,
            self.pattern.copy(),
            self.function is not None,
            np.uint64(key),
            states=np.full((lanes, 3), IDLE, np.int64),
            counts=np.zeros(self.alphabets, np.int64),
        )

    def to_fields(self) -> dict[str, Any]:
        """Plain values for the relay's process. They may hold code, so no frame carries them."""
        return {
            "name": self.name,
            "matrices": self.matrices.tolist(),
            "to_bad": self.to_bad,
            "to_good": self.to_good,
            "pattern": self.pattern.tobytes(),
            "function": self._packed_function(),
        }

    def _packed_function(self) -> tuple[bytes, list[str]] | str | None:
        if self.function is None or FUNCTION.fullmatch(self.name):
            return self.function and self.name
        try:
            return pack_function(self.function), sys.path
        except Exception as error:
            raise InputError(
                f"--true-channel {self.name} cannot go to the relay's process ({error}). "
                "Put it in a file, and give it as 'FILE.py:FUNCTION'."
            ) from None

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "TrueChannel":
        matrices, pattern = np.array(fields["matrices"]), np.frombuffer(fields["pattern"], np.uint8)
        function = fields.get("function")
        if isinstance(function, str):
            function = load_function("--true-channel", function)[1]
        elif function is not None:
            sys.path += [folder for folder in function[1] if folder not in sys.path]
            try:
                function = pickle.loads(function[0])
            except Exception as error:
                fault = describe_fault(error)
                raise InputError(f"the relay cannot load {fields['name']}: {fault}") from None
        return cls(**{**fields, "matrices": matrices, "pattern": pattern, "function": function})


def as_true_channel(source: object, options: ReadOptions | None = None) -> TrueChannel:
    """Accept whatever `as_channel` does, `burst:…`, `pattern:FILE`, or a function or its name.

    >>> as_true_channel("burst:0.01,0.1,0.02,0.4").matrices[:, 0, 1].tolist()
    [0.02, 0.4]
    """
    if isinstance(source, TrueChannel):
        return source
    is_function = callable(source) and not hasattr(source, "transition_matrix")
    if is_function or (isinstance(source, str) and FUNCTION.fullmatch(source)):
        name, function = load_function("the function", source)  # type: ignore[arg-type]
        return TrueChannel(name, np.zeros((1, 2, 2)), function=function)
    if isinstance(source, str):
        kind, colon, rest = source.strip().partition(":")
        if colon and kind.lower() in BURST_NAMES:
            return _burst(printable(source, MAX_NAME), rest, options)
        if colon and kind.lower() == "pattern":
            return _recorded(printable(source, MAX_NAME), rest)
    try:
        channel = as_channel(source, options)
    except InputError as error:
        raise InputError(f"{error}{_hint(source)}") from None
    return TrueChannel(channel.name, channel.matrix[None].copy(), notes=channel.notes)


def _hint(source: object) -> str:
    """The form that only a true channel has, if `source` was likely meant as one."""
    if not isinstance(source, str | os.PathLike):
        return ""
    text = os.fsdecode(source)
    with suppress(InputError):
        read_pattern(text)
        return f"\nIf it is an error pattern, write pattern:{printable(text)}."
    if difflib.get_close_matches(text[:20].partition(":")[0].lower(), ("pattern", *BURST_NAMES)):
        return f"\nA true channel may also be pattern:FILE, {BURST_FORMS}."
    return ""


def _recorded(name: str, path: str) -> TrueChannel:
    if not path:
        raise InputError("pattern: needs a file, as in pattern:errors.txt.")
    pattern = read_pattern(path)
    note = (
        f"The error pattern flips {np.count_nonzero(pattern):,} of {len(pattern):,} symbols. "
        "Each message starts at a random place in it, and it repeats."
    )
    inverted = "Warning: it is mostly ones, so it may be inverted. A 1 must mark an error."
    notes = (note, inverted) if pattern.mean() > 0.5 else (note,)
    return TrueChannel(name, np.eye(2)[None], pattern=pattern, notes=notes)


def _burst(name: str, arguments: str, options: ReadOptions | None) -> TrueChannel:
    listed, *specs = arguments.split("|")
    cells = [number(cell.strip()) for cell in plain(listed).split(",")]
    numbers = [cell for cell in cells if cell is not None]
    if None in cells or (len(numbers), len(specs)) not in ((4, 0), (2, 2)):
        raise InputError(f"'{name}' is not a burst channel. Write {BURST_FORMS}.")
    if not all(0 <= chance <= 1 for chance in numbers):
        raise InputError(f"{name}: each number is a probability, so it must be from 0 to 1.")
    to_bad, to_good, *crossovers = numbers
    if to_bad + to_good == 0:
        raise InputError(
            f"{name} never changes state, so it has no stationary law to start from. "
            "Make P_GB or P_BG positive."
        )
    good, bad = (as_channel(spec, options) for spec in specs or [f"bsc:{p}" for p in crossovers])
    if good.matrix.shape != bad.matrix.shape:
        raise InputError(f"{name}: the two states must have the same inputs and outputs.")
    matrices = np.stack([good.matrix, bad.matrix])
    return TrueChannel(name, matrices, to_bad, to_good, notes=(*good.notes, *bad.notes))
