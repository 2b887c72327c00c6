"""The channel that the relay really applies, which need not be the model that the ends assume."""

import difflib
import hashlib
import os
import pickle
import re
import sys
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ejscode.channels.channel import Channel
from ejscode.channels.specs import as_channel, untrusted
from ejscode.kernels.state import IDLE
from ejscode.reading.cells import number, plain
from ejscode.reading.patterns import read_pattern
from ejscode.settings.code import ReadOptions
from ejscode.support.arrays import Floats, Integers, Symbols
from ejscode.support.errors import InputError
from ejscode.support.limits import MAX_INPUTS
from ejscode.support.seeds import generator
from ejscode.support.textfile import printable
from ejscode.support.user_code import Function, describe_fault, load_function, pack_function

if TYPE_CHECKING:
    from ejscode.kernels.noise import Noise

MAX_NAME = 4096
FUNCTION = re.compile(r".+\.py:\w+")
BURST_NAMES = ("burst", "ge", "gilbert-elliott")
PATTERN_NAMES = ("pattern", "recording")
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
    function_file: str = ""  # FILE.py:FUNCTION with an absolute path, which a chdir cannot spoil
    plays_on: bool = False  # whether the pattern is a recording, played in order across messages
    erasure: int | None = None  # the output that is known to be an erasure

    @property
    def alphabets(self) -> tuple[int, int]:
        """The numbers of inputs and of outputs."""
        return self.matrices.shape[1], self.matrices.shape[2]

    @property
    def fingerprint(self) -> str:
        """Equal for channels that give the same noise, whatever their names."""
        shape = repr((self.matrices.shape, self.to_bad, self.to_good)).encode()
        shape += b"recording" * self.plays_on
        return hashlib.sha256(shape + self.matrices.tobytes() + self.pattern.tobytes()).hexdigest()

    def adapts_to(self, inputs: int, outputs: int) -> bool:
        """A function can take any alphabets, and a pattern can take those of an erasure channel."""
        has_erasure = len(self.pattern) > 0 and 2 <= inputs == outputs - 1 <= MAX_INPUTS
        return self.function is not None or has_erasure

    def fitted(self, inputs: int, outputs: int) -> "TrueChannel":
        """This channel with these alphabets. A pattern's erasure is then the last output."""
        if self.alphabets == (inputs, outputs):
            return self
        if not self.adapts_to(inputs, outputs):
            raise self.other_alphabets(inputs, outputs)
        if self.function is not None:
            return replace(self, matrices=np.zeros((1, inputs, outputs)))
        notes = tuple(note.replace(" flips ", " erases ") for note in self.notes)
        return replace(self, matrices=np.eye(inputs, outputs)[None], erasure=inputs, notes=notes)

    def for_model(self, model: Channel) -> "TrueChannel":
        """This channel with the model's alphabets, and with its erasure where the model has it."""
        true = self.fitted(model.inputs, model.outputs)
        if true.erasure is None:
            return true
        # An erasure is the output that says least about the input.
        spread = np.ptp(model.matrix, axis=0) / np.maximum(model.matrix.max(axis=0), 1e-300)
        erasure = int(spread.argmin())
        has_none = spread[erasure] > 0.5
        if has_none and len(self.pattern):
            raise InputError(
                f"{self.name} can only flip or erase, but no output of the model is an erasure, "
                "which every input gives about as often. Use a model such as bsc:0.1 or bec:0.1."
            )
        if has_none or erasure == true.erasure:
            return true
        order = [output for output in range(model.outputs) if output != true.erasure]
        order.insert(erasure, true.erasure)
        note = f"The true channel's erasure was made output {erasure}, as it is in the model."
        matrices = np.ascontiguousarray(true.matrices[:, :, order])
        return replace(true, matrices=matrices, erasure=erasure, notes=(*true.notes, note))

    def apply(self, noise: "Noise", number: int, step: int, inputs: Symbols) -> Integers:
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

    def noise(self, key: int, lanes: int = 1) -> "Noise":
        """The channel as kernels take it, with fresh counts and a recording at its start."""
        from ejscode.kernels.noise import CHAIN, CHAIN_ROWS, Noise

        cumulative = np.cumsum(self.matrices, axis=2)
        # A sum that rounds below 1 must not let a later, impossible output through.
        cumulative[cumulative >= cumulative[:, :, -1:]] = 1.0
        clean = self.matrices[0].argmax(axis=1)
        marked = clean[::-1] if self.erasure is None else np.full_like(clean, self.erasure)
        chains = np.zeros(CHAIN_ROWS << (lanes - 1).bit_length(), CHAIN)
        chains["number"] = IDLE
        return Noise(
            cumulative,
            self.to_bad,
            self.to_good,
            self.pattern.copy(),
            replayed=np.array([clean, marked], np.uint16),
            place=np.zeros(int(self.plays_on), np.int64),
            is_function=self.function is not None,
            key=np.uint64(key),
            chains=chains,
            clock=np.zeros(1, np.int64),
            spare=np.zeros(1, np.uint16),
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
            "plays_on": self.plays_on,
            "erasure": self.erasure,
        }

    def _packed_function(self) -> tuple[bytes, list[str]] | str | None:
        if self.function is None or self.function_file:
            return self.function_file or None
        try:
            return pack_function(self.function), [str(Path(each).absolute()) for each in sys.path]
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


def as_true_channel(
    source: object, options: ReadOptions | None = None, *, trusted: bool = True
) -> TrueChannel:
    """Accept what `as_channel` does, `burst:…`, `pattern:FILE`, `recording:FILE` or a function.

    A source that is not `trusted`, such as a request's, opens no file and loads no code.

    >>> as_true_channel("burst:0.01,0.1,0.02,0.4").matrices[:, 0, 1].tolist()
    [0.02, 0.4]
    """
    if isinstance(source, TrueChannel):
        return source
    if callable(source) and not hasattr(source, "transition_matrix"):
        name, function = load_function("the function", source)
        return TrueChannel(name, np.zeros((1, 2, 2)), function=function)
    if isinstance(source, str):
        kind, colon, rest = source.strip().partition(":")
        name, kind = printable(source, MAX_NAME), kind.lower() if colon else ""
        if not trusted and (kind in PATTERN_NAMES or FUNCTION.fullmatch(source)):
            raise untrusted(source)
        if FUNCTION.fullmatch(source):
            return _from_file(source)
        if kind in BURST_NAMES:
            return _burst(name, rest, options, trusted)
        if kind in PATTERN_NAMES:
            return _recorded(name, kind, rest)
    try:
        channel = as_channel(source, options, trusted=trusted)
    except InputError as error:
        raise InputError(f"{error}{_hint(source, trusted)}") from None
    matrices = channel.matrix[None].copy()
    return TrueChannel(channel.name, matrices, notes=channel.notes, erasure=_erasure(channel))


def _from_file(source: str) -> TrueChannel:
    expanded = os.path.expanduser(source)  # noqa: PTH111 (Path's raises for unknown users)
    function, absolute = load_function("the function", expanded)[1], str(Path(expanded).absolute())
    return TrueChannel(source, np.zeros((1, 2, 2)), function=function, function_file=absolute)


def _erasure(channel: Channel) -> int | None:
    """The erasure, going by the labels: the only output whose label is not also an input's."""
    inputs, outputs = channel.input_labels or (), channel.output_labels or ()
    others = [place for place, label in enumerate(outputs) if label not in inputs]
    if len(others) != 1 or len(outputs) != len(inputs) + 1:
        return None
    # Under the labels 0, 1 and 2, output 2 may be a level instead, which one input favours most.
    favoured = channel.matrix / np.maximum(channel.matrix.sum(axis=0), 1e-300)
    return None if others[0] in favoured.argmax(axis=1) else others[0]


def _hint(source: object, trusted: bool) -> str:
    """Advice to add to a refusal, if `source` was likely meant as a pattern or a burst channel."""
    if not isinstance(source, str | os.PathLike):
        return ""
    text = os.fsdecode(source)
    if trusted:
        with suppress(InputError):
            read_pattern(text)
            return f"\nIf it is an error pattern, write pattern:{printable(text)}."
    if difflib.get_close_matches(text[:20].partition(":")[0].lower(), PATTERN_NAMES + BURST_NAMES):
        files = "recording:FILE, pattern:FILE, " * trusted
        return f"\nA true channel may also be {files}{BURST_FORMS}."
    return ""


def _recorded(name: str, kind: str, path: str) -> TrueChannel:
    if not path:
        raise InputError(f"{kind}: needs a file, as in {kind}:errors.txt.")
    (pattern, assumed), plays_on = read_pattern(path), kind == "recording"
    order = (
        "It plays on across messages" if plays_on else "Each message starts at a random place in it"
    )
    flips = f"The error pattern flips {np.count_nonzero(pattern):,} of {len(pattern):,} symbols."
    notes = (*assumed, f"{flips} {order}, and it repeats.")
    if pattern.mean() > 0.5:
        notes += ("Warning: it is mostly ones, so it may be inverted. A 1 must mark an error.",)
    return TrueChannel(name, np.eye(2)[None], pattern=pattern, notes=notes, plays_on=plays_on)


def _burst(name: str, arguments: str, options: ReadOptions | None, trusted: bool) -> TrueChannel:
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
    specs = specs or [f"bsc:{p}" for p in crossovers]
    good, bad = (as_channel(spec, options, trusted=trusted) for spec in specs)
    if good.matrix.shape != bad.matrix.shape:
        raise InputError(f"{name}: the two states must have the same inputs and outputs.")
    notes = (*good.notes, *bad.notes)
    if crossovers and crossovers[0] > crossovers[1]:
        swapped = ",".join(f"{chance:g}" for chance in (to_bad, to_good, *crossovers[::-1]))
        notes += (
            "Warning: E_GOOD is above E_BAD, so the two may be swapped. netem's gemodel takes the "
            f"bad state's figure third, and burst: takes it fourth, as in burst:{swapped}.",
        )
    return TrueChannel(name, np.stack([good.matrix, bad.matrix]), to_bad, to_good, notes=notes)
