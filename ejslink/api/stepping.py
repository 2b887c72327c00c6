"""The two ends of a code, stepped by hand with any channel between them."""

import itertools
import json
import logging
import math
import os
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ejscode.coding import inspection
from ejscode.coding.code import Code, build_code
from ejscode.coding.custom import SchemeFunction
from ejscode.coding.report_fields import describe_code
from ejscode.coding.stepper import Stepper
from ejscode.kernels.posterior import LEAST_WEIGHT
from ejscode.kernels.stepping import PLAN, TAKE, WRITE, advance
from ejscode.settings.code import CHANNEL, EPSILON, SCHEME, CodeSettings
from ejscode.settings.record import path as user_path
from ejscode.support import units
from ejscode.support.arrays import Floats, Integers
from ejscode.support.errors import InputError, blaming
from ejscode.support.files import replacing
from ejscode.support.json_files import check_version, open_text, parse_object, typed, whole_numbers
from ejscode.support.limits import MAX_COUNT, describe_number, whole_number
from ejscode.support.seeds import MAX_SEED, Stream, stream_key
from ejscode.support.textfile import printable
from ejscode.traces.reader import with_scheme
from ejscode.traces.replay import RESIDUAL_TOLERANCE
from ejslink.api.keywords import CodeKeywords, FilePath, Real, Whole, arguments, public
from ejslink.settings import CODE

# Version 2 has likelihoods among its outputs, or a code of format 3. Other files stay at 1.
FORMAT, FORMAT_VERSION = "ejslink-decoder", 2
MAX_VECTOR = 2**20
# Down to this ε, messages too light to matter may be asked about together with their neighbours.
LEAST_EPSILON_FOR_NEIGHBOURS = 1e-9

# What one channel use gave: an output, or its likelihood under each input.
Observation = int | list[float]
log = logging.getLogger("ejslink")


class _End:
    """What the two ends share: both follow the posterior from the outputs."""

    _steps = PLAN

    def _begin(self, code: Code, seed: object, number: object, message: int) -> None:
        self._code, self._message = code, message
        self._seed = units.integer("--seed", seed or 0, 0, MAX_SEED)
        self._number = units.integer("number", number, 0, MAX_COUNT)
        self._stepper = Stepper(code, stream_key(self._seed, Stream.SHARED))
        self._engine, self._alphabet = self._stepper.engine, code.channel.outputs
        self._symbols = self._engine.state.lanes.symbols
        self._restart()

    def _restart(self) -> None:
        self._stepper.begin(self._number, self._message)
        self._outputs: list[Observation] = []
        self._count = -1  # the symbols of this round: 0 after the end, and below 0 until planned

    @property
    def size(self) -> int:
        """M, the number of messages."""
        return self._code.size

    @property
    def epsilon(self) -> float:
        """The message ends when one posterior reaches 1 − ε."""
        return self._code.epsilon

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the channel and the prior, and remarks on the scheme."""
        return tuple(self._code.notes)

    @property
    def done(self) -> bool:
        """Whether the message has ended. `status` says how."""
        return self._count == 0

    @property
    def status(self) -> str:
        """`open`, `decoded`, or why it is unfinished: `max_length` or `impossible_output`."""
        return self._stepper.status.name.lower()

    @property
    def length(self) -> int:
        """The channel uses so far."""
        return len(self._outputs)

    @property
    def rounds(self) -> int:
        """The rounds of feedback so far."""
        return self._stepper.rounds

    @property
    def block_length(self) -> int:
        """How many outputs the next `observe` takes: 1, a block's length, or 0 after the end."""
        if self._count < 0:
            self._count = self._engine.call(advance, self._steps)
        return self._count

    def observe(self, outputs: ArrayLike) -> None:
        """Take the channel's outputs for this round. A refusal changes nothing."""
        received = self._checked(outputs)
        self._symbols[: len(received)] = received
        self._outputs.extend(received)
        self._count = advance.compiled(self._engine.state, TAKE + self._steps)

    def observe_likelihoods(self, values: ArrayLike) -> None:
        """In place of `observe`: the likelihood of this use's output under each input.

        Only their ratios matter, so densities will do. A refusal changes nothing.

        >>> decoder = Decoder("bsc:0.25", "ghbz", bits=1)
        >>> decoder.observe_likelihoods([0.2, 1.8])
        >>> decoder.estimate, round(decoder.confidence, 9)
        (1, 0.9)
        """
        if self._require_open("observe_likelihoods") > 1 or self._code.family.sends_blocks:
            raise InputError(
                f"observe_likelihoods() needs one symbol a round, and {self._code.scheme} sends "
                "blocks. Use --scheme lookahead."
            )
        likelihoods = _checked_likelihoods(values, self._code.channel.inputs)
        self._stepper.receive_likelihoods(likelihoods)
        self._outputs.append(likelihoods.tolist())
        self._count = advance.compiled(self._engine.state, self._steps)

    def undo(self) -> bool:
        """Take back the last round, be it a symbol or a block. False if there was none.

        It works the earlier rounds out again, so it takes as long as they did.
        """
        outputs, rounds = self._outputs, self.rounds
        self._restart()
        self._replay(outputs, rounds - 1)
        return rounds > 0

    def _checked(self, outputs: Any) -> list[int]:
        count = self._require_open("observe")
        values = outputs.tolist() if hasattr(outputs, "tolist") else outputs
        received = list(values) if isinstance(values, list | tuple | range | bytes) else [values]
        if len(received) != count:
            raise InputError(
                f"this round has {count:,} output{'s' * (count > 1)}, but {len(received):,} came."
            )
        for at, output in enumerate(received):
            if type(output) is not int or not 0 <= output < self._alphabet:
                whole = int(output) if isinstance(output, bool | np.bool_) else output
                received[at] = whole_number("an output", whole, 0, self._alphabet - 1)
        return received

    def _require_open(self, method: str) -> int:
        if count := self.block_length:
            return count
        raise InputError(f"{method}() came after the end: the message's status is {self.status}.")

    def _replay(self, outputs: list[Any], most_rounds: float = math.inf) -> Self:
        while self.length < len(outputs) and self.rounds < most_rounds:
            if isinstance(outputs[self.length], list):
                self.observe_likelihoods(outputs[self.length])
            else:
                self.observe(outputs[self.length : self.length + self.block_length])
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts afresh from the outputs, since the kernels' memory holds addresses."""
        start = self._code, self._seed, self._number, self._message
        return _rebuilt, (type(self), start, self._outputs)

    def __repr__(self) -> str:
        code = self._code
        words = describe_code(code.scheme, code.channel.name, code.size, code.epsilon)
        return f"<{type(self).__name__}: {words}; {self.status} after {self.length:,} uses>"


def _checked_likelihoods(values: object, inputs: int) -> Floats:
    try:
        array = np.asarray(values)
        likelihoods = array.astype(np.float64) if array.dtype.kind in "biufO" else np.zeros(0)
    except (TypeError, ValueError, OverflowError):
        likelihoods = np.zeros(0)
    if likelihoods.shape != (inputs,):
        raise units.refusal("the likelihoods", f"{inputs} numbers, one for each input", values)
    if not (np.isfinite(likelihoods).all() and likelihoods.min() >= 0):
        expected = "finite and not negative (they are not logarithms)"
        raise units.refusal("the likelihoods", expected, likelihoods.tolist())
    if not likelihoods.any():
        raise InputError(
            "the likelihoods are all zero. If they underflowed, subtract the largest logarithm "
            "before taking the exponential."
        )
    return likelihoods


def _code_from(call: dict[str, Any]) -> Code:
    """The code that a constructor's arguments describe. Its notes go to the log."""
    code = build_code(CodeSettings.of(arguments(call)))
    for note in code.notes:
        log.log(logging.WARNING if note.startswith("Warning:") else logging.INFO, "%s", note)
    return code


def _rebuilt(kind: type[_End], start: tuple[Code, int, int, int], outputs: list[Any]) -> Any:
    end = kind.__new__(kind)
    end._begin(*start)
    return end._replay(outputs)


class Encoder(_End):
    """The transmitter of one `message`, a whole number from 0 to M − 1.

    Give it the `Decoder`'s arguments. `seed` fixes the draws that both share, and `number` says
    which message of a session with that seed this is, so that it has that message's draws.

    >>> encoder = Encoder("bsc:0.11", "ghbz", bits=2, message=2)
    >>> encoder.inputs().tolist()
    [1]
    """

    _steps = PLAN + WRITE

    @public(CODE)
    def __init__(
        self,
        channel: object = CHANNEL,
        scheme: str | SchemeFunction = SCHEME,
        *,
        message: Whole,
        bits: Whole | None = None,
        size: Whole | None = None,
        epsilon: Real = EPSILON,
        seed: Whole = 0,
        number: Whole = 0,
        **options: Unpack[CodeKeywords],
    ) -> None:
        code = _code_from(locals())
        chosen = units.integer("message", message, 0, code.size - 1)
        if code.prior is not None and code.prior[chosen] <= LEAST_WEIGHT:
            raise InputError(f"message {chosen} cannot be sent, since --prior gives it no weight.")
        self._begin(code, seed, number, chosen)

    def inputs(self) -> Integers:
        """This round's channel inputs: one symbol, or a block. They stay until `observe`."""
        return self._symbols[: self._require_open("inputs")].astype(np.int64)


class Decoder(_End):
    """The receiver of one message: its posterior, its estimate and when to stop.

    >>> decoder = Decoder("bsc:0.25", "ghbz", bits=2)
    >>> decoder.segments()
    [(0, 2, 0), (2, 2, 1)]
    >>> decoder.observe([1])
    >>> decoder.posterior().round(3).tolist()
    [0.125, 0.125, 0.375, 0.375]
    """

    @public(CODE)
    def __init__(
        self,
        channel: object = CHANNEL,
        scheme: str | SchemeFunction = SCHEME,
        *,
        bits: Whole | None = None,
        size: Whole | None = None,
        epsilon: Real = EPSILON,
        seed: Whole = 0,
        number: Whole = 0,
        **options: Unpack[CodeKeywords],
    ) -> None:
        self._begin(_code_from(locals()), seed, number, 0)

    @property
    def estimate(self) -> int:
        """The likeliest message so far."""
        return self._stepper.decision()[0]

    @property
    def confidence(self) -> float:
        """The probability of `estimate`. Without a posterior, it is 0 until the tag passes."""
        estimate, residual = self._stepper.decision()
        if residual < 0.5 or not self._code.family.has_posterior:
            return 1 - residual
        return math.exp2(self._stepper.log_probability(estimate))

    @property
    def residual(self) -> float:
        """1 − `confidence`, with all its digits however small it is."""
        return self._stepper.decision()[1]

    def leaders(self, n: int = 5) -> list[tuple[int, float]]:
        """Up to `n` of the likeliest messages, best first, each with its probability.

        `blocks` has to search for them, so it may miss one that holds very little.
        """
        found = self._stepper.leaders(units.integer("n", n, 1, MAX_VECTOR))
        return [(message, 2.0**logarithm) for message, logarithm in found]

    def posterior(self) -> Floats:
        """The probability of every message, for up to 2^20 of them."""
        if (size := self._code.size) > MAX_VECTOR:
            raise InputError(
                f"posterior() lists up to 2^20 messages, not {describe_number(size)}. "
                "Use leaders()."
            )
        return self._stepper.rho()

    def runs(self) -> list[tuple[int, int, float]]:
        """The posterior at any size, in index order, as `(first, count, log₂ ρ)`.

        Each of the `count` messages from `first` has probability ρ.
        """
        if self._code.family.keeps_own_state:
            raise InputError(f"{self._code.scheme} does not hold its posterior as runs.")
        runs = inspection.RunsView(self._engine, 0).all_runs()
        return [(first, count, log) for first, count, log in runs]

    def segments(self) -> list[tuple[int, int, int]]:
        """The next γ in index order: `count` messages from `first` send `input`.

        A message that is ruled out goes with its neighbour. So does one that is too light to
        matter, if ε ≥ 1e-9. A scheme that cuts the index order once then always gives two segments.
        """
        self._require_open("segments")
        cuts = dict(self._stepper.cuts())
        if self._code.epsilon < LEAST_EPSILON_FOR_NEIGHBOURS:
            runs = inspection.RunsView(self._engine, 0).all_runs()
            light = (run.first for run in runs if run.log_probability > -math.inf)
            cuts = dict.fromkeys(light, self._stepper.pooled_input) | cuts
        firsts = sorted(cuts)
        changes = [0, *(b for a, b in itertools.pairwise(firsts) if cuts[a] != cuts[b])]
        cuts[0] = cuts[firsts[0]]
        ends = itertools.pairwise([*changes, self._code.size])
        return [(first, end - first, cuts[first]) for first, end in ends]

    def save(self, path: FilePath) -> None:
        """Write the code and the outputs so far as JSON, replacing any file at `path` whole."""
        is_soft = any(isinstance(output, list) for output in self._outputs)
        fields = {
            "format": FORMAT,
            "version": 2 if is_soft or self._code.format_version > 2 else 1,
            "code": self._code.to_fields(),
            "seed": self._seed,
            "number": self._number,
            "outputs": self._outputs,
            "residual": self.residual,
        }
        with replacing("the decoder", user_path("path", path)) as file:
            file.write(json.dumps(fields).encode() + b"\n")

    @classmethod
    def load(cls, path: FilePath, scheme: str | SchemeFunction | None = None) -> "Decoder":
        """Go on from `save`. A scheme of your own must be given again: no file can run code."""
        name = printable(os.fspath(path))
        with open_text(path) as file:
            fields = parse_object(file.read().strip("\ufeff\x1a"))
        with blaming(name):
            if fields is None or fields.get("format") != FORMAT:
                raise InputError("this is not a whole file from `Decoder.save`.")
            check_version(fields, FORMAT_VERSION)
            code = Code.from_fields(typed(fields, "code", (dict,), "an object"))
        code = with_scheme(code, scheme, name)
        with blaming(f"{name} is damaged"):
            seed = typed(fields, "seed", (int,), "a whole number")
            number = typed(fields, "number", (int,), "a whole number")
            outputs = typed(fields, "outputs", (list,), "a list of whole numbers")
            whole_numbers({"outputs": [y for y in outputs if type(y) is not list]}, "outputs")
            decoder: Decoder = _rebuilt(cls, (code, seed, number, 0), outputs)
            saved = typed(fields, "residual", (float, int), "a number")
            if not math.isclose(decoder.residual, saved, rel_tol=RESIDUAL_TOLERANCE):
                raise InputError("its outputs do not lead to the posterior that was saved.")
        return decoder
