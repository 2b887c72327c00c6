"""Owns the kernels' memory. A kernel that needs room or a Python scheme returns here for it."""

import hashlib
import math
import pkgutil
from collections.abc import Callable
from typing import Any

import numpy as np

from ejscode.channels.channel import has_conclusive_outputs
from ejscode.coding.catalogue import BSC_SEARCH_SIZE, crossover_of
from ejscode.coding.code import Code
from ejscode.coding.custom import MAX_CUSTOM_SIZE
from ejscode.kernels.arithmetic import TINY
from ejscode.kernels.jit import Entry, address_of
from ejscode.kernels.posterior import LEAST_WEIGHT
from ejscode.kernels.state import (
    DICE,
    ENTRY,
    HEAD,
    IDLE,
    LAST_SEGMENT,
    MAX_BLOCK,
    NO_RUN,
    OUTCOME,
    PRIOR,
    RUN,
    SEGMENT,
    Lanes,
    Model,
    Need,
    Outlook,
    Rules,
    Scratch,
    State,
    Status,
)
from ejscode.kernels.stepping import conclude
from ejscode.support.arrays import Floats, Table
from ejscode.support.errors import SchemeError
from ejscode.support.messages import to_integers, to_limbs
from ejscode.support.system import require_memory, zeroed_memory
from ejscode.theory import control, outlook

# Below this many runs the pool saves nothing, and schemes see every message.
POOL_FROM = 40
NEVER = 2**62


class Engine:
    """The state of `lanes` messages in flight under one code.

    With `sized`, which only some families take, each message's number gives its size.
    """

    def __init__(
        self,
        code: Code,
        key: int,
        lanes: int = 1,
        shared_epsilon: bool = False,
        sized: bool = False,
    ) -> None:
        self.code, scheme, family, terms = code, code.compiled, code.family, code.terms(sized)
        self.pulse: Callable[[], None] = lambda: None  # called now and then within a long round
        runs, ledger, prior = (
            _uniform_prior(code.size) if code.prior is None else listed_prior(code, code.prior)
        )
        room = 1 if family.keeps_own_state else 256 + len(ledger) + 2 * code.channel.inputs
        require_memory(2 * lanes * (runs.nbytes + ledger.nbytes))
        tables, words = family.tables(terms), family.first_room(terms)
        heads = np.zeros(lanes, HEAD)
        heads["number"], heads["status"] = IDLE, Status.DECODED
        memory = Lanes(
            heads,
            runs=_table(lanes, room, RUN),
            ledgers=_table(lanes, room, ENTRY),
            gammas=_table(lanes, room, SEGMENT),
            memory=_table(lanes, words, np.dtype(np.uint64)),
            offsets=np.zeros((lanes, code.limbs), np.uint64),
            symbols=np.zeros(MAX_BLOCK, np.uint16),
            likelihoods=np.zeros(room),
            waiting=np.zeros(1, np.int64),
            work=np.zeros(1, np.int64),
        )
        model, scratch = make_model(code), _make_scratch(code, room)
        for_runs = tasks = 0
        if scheme is not None and family.keeps_own_state:
            task = (0, heads[0], memory.memory[0], tables, memory.offsets[0], memory.symbols)
            tasks = address_of(pkgutil.resolve_name(scheme.path), *task)
        elif scheme is not None:
            step = (memory.runs[0], 1.0, model, scratch, memory.gammas[0])
            for_runs = address_of(pkgutil.resolve_name(scheme.path), *step)
        rules = Rules(
            scheme=for_runs,
            tasks=tasks,
            tables=tables,
            by_probability=scheme is not None and scheme.by_probability,
            prior=prior,
            prior_runs=runs,
            prior_ledger=ledger,
            pool_from=NEVER if scheme is None else POOL_FROM,
            pool_input=0 if code.takes_runs else LAST_SEGMENT,
            key=np.uint64(key),
            epsilon=code.epsilon,
            shared_epsilon=shared_epsilon,
            max_length=code.max_length,
            guesses=code.at_limit == "guess",
        )
        self.state = State(memory, rules, model, scratch)

    def call(self, entry: Entry[..., int], *arguments: Any) -> int:
        """Run a kernel until it returns a value, or a `Need` that the caller must meet."""
        while (result := entry(self.state, *arguments)) < 0 and self.meet(result):
            pass
        return result

    def meet(self, need: int) -> bool:
        """Meet a kernel's need, which may replace `state`. False if the caller must meet it."""
        self.pulse()
        if need == Need.ROOM and self.code.family.keeps_own_state:
            self._make_memory(2 * self.state.lanes.memory.shape[1])
        elif need == Need.ROOM:
            self.make_room(2 * self.room)
        elif need == Need.PYTHON_SCHEME:
            self._ask_python_scheme(int(self.state.lanes.waiting[0]))
        elif need == Need.SMALLER_SEARCH:
            raise SchemeError(
                f"{self.code.scheme} met a posterior with too many distinct values to search. "
                "Use --scheme maxejs or sed, or fewer messages."
            )
        return need in (Need.ROOM, Need.PYTHON_SCHEME, Need.PAUSE)

    @property
    def room(self) -> int:
        """How many runs each lane can hold."""
        return int(self.state.lanes.runs.shape[1])

    def make_room(self, room: int) -> None:
        if room <= self.room:
            return
        old = self.state.lanes
        lanes = old._replace(
            runs=self._widened(old.runs, room, old.heads["runs"].max()),
            ledgers=self._widened(old.ledgers, room, old.heads["entries"].max()),
            gammas=self._widened(old.gammas, room, old.heads["segments"].max()),
            likelihoods=np.zeros(room),
        )
        scratch = _make_scratch(self.code, room)._replace(dice=self.state.scratch.dice)
        self.state = self.state._replace(lanes=lanes, scratch=scratch)

    def runs(self, lane: int) -> Table:
        """The runs that the scheme sees, as a view."""
        return self.state.lanes.runs[lane, : self.state.lanes.heads["runs"][lane]]

    def decision(self, lane: int) -> tuple[int, float]:
        """The likeliest message, and 1 − its probability."""
        message, outcome = to_limbs([0], self.code.limbs), np.zeros(1, OUTCOME)
        conclude(self.state, lane, message[0], outcome)
        return to_integers(message)[0], float(outcome["residual"][0])

    def _make_memory(self, words: int) -> None:
        old = self.state.lanes
        if words > old.memory.shape[1]:
            memory = self._widened(old.memory, words, max(int(old.memory[:, 0].max()), 1))
            self.state = self.state._replace(lanes=old._replace(memory=memory))

    def _widened(self, table: Table, room: int, used: int) -> Table:
        require_memory(2 * len(table) * int(used) * table.itemsize)
        wider = _table(len(table), room, table.dtype)
        # Many long lanes take seconds to copy, and the other roles must hear from this one.
        for lane, row in enumerate(table):
            wider[lane, :used] = row[:used]
            self.pulse()
        return wider

    def _ask_python_scheme(self, lane: int) -> None:
        code, head, runs = self.code, self.state.lanes.heads[lane], self.runs(lane)
        if code.custom is None:
            raise SchemeError(f"this needs the function {code.scheme}; name it with --scheme.")
        step, key = int(head["step"]), int(head["draw_key"])
        if code.takes_runs:
            if len(runs) > len(self.state.rules.prior_runs) + MAX_CUSTOM_SIZE:
                raise SchemeError(
                    f"--scheme {code.custom.name} has cut the posterior into {len(runs):,} runs "
                    f"after {step} uses. Split only a few runs at each step."
                )
            segments = code.custom.segments(runs, head["total"], code.channel, step, key)
            self.make_room(len(segments) + 1)
            self.state.lanes.gammas[lane, : len(segments)] = segments
            head["segments"], head["block"] = len(segments), 1
            return
        units = runs["units"].astype(np.int64)
        rho = np.repeat(runs["weight"] / head["total"], units)
        live = np.flatnonzero(rho)
        words = code.custom.encoding_function(rho, code.channel, step, key)
        words = words[live, : head["limit"] - step]
        # Ruled-out messages go with a live neighbour, so that every segment has some mass.
        changes = np.flatnonzero(np.diff(words, axis=0, prepend=-1).any(axis=1))
        cuts, starts = np.r_[0, live[changes[1:]]], np.cumsum(units) - units
        owner = np.searchsorted(starts, cuts, side="right") - 1
        self.make_room(len(cuts) + 1)
        gamma = self.state.lanes.gammas[lane, : len(cuts)]
        gamma["run"], gamma["offset"] = owner, cuts - starts[owner]
        gamma["input"] = words[changes, 0] if words.shape[1] == 1 else np.arange(len(cuts))
        head["segments"], head["block"], head["digest"] = len(cuts), words.shape[1], 0
        if words.shape[1] > 1:
            # A segment's `input` is then the number of its codeword.
            letters = words[changes].astype(np.uint8).ravel()
            self._make_memory(1 << (len(letters) // 8 + 2).bit_length())
            memory = self.state.lanes.memory[lane]
            memory[0], memory[1:].view(np.uint8)[: len(letters)] = len(letters) // 8 + 2, letters
            head["digest"] = int.from_bytes(hashlib.sha256(letters.tobytes()).digest()[:7])


def make_model(code: Code) -> Model:
    """What a compiled scheme knows of the channel, with the table that it needs if any."""
    channel, derived = code.channel, code.derived
    model = Model(
        matrix=channel.matrix.copy(),
        law=np.array(derived.law),
        policy=np.zeros((2, 2), np.int64),
        capacity=derived.capacity,
        yes=derived.confirming[0],
        no=derived.confirming[1],
        finite_c1=not has_conclusive_outputs(channel.matrix),
        uniform_law=len(set(derived.law)) == 1,
        parameter=derived.parameter,
        epsilon=code.epsilon,
        outlook=Outlook(np.zeros(1), 0.0, 0.0, 0.0, np.zeros((1, 1)), np.zeros(1)),
        is_limited=channel.is_limited,
        overspend=channel.overspend,
    )
    if code.scheme == "lookahead":
        ahead, policy = outlook.solve(model)
        return model._replace(outlook=ahead, policy=np.ascontiguousarray(policy))
    if code.scheme == "optimal":
        crossover = crossover_of(channel)
        grid = control.choose_grid(crossover, code.size, code.epsilon)
        assert grid is not None, "the catalogue refuses a problem that has no grid"
        policy = control.solve(crossover, code.size, code.epsilon, grid).policy
        return model._replace(policy=np.ascontiguousarray(policy))
    return model


def _make_scratch(code: Code, room: int) -> Scratch:
    dice = np.zeros(1, DICE)
    dice["forced"], dice["chance"] = -1, 1.0
    return Scratch(
        dice,
        spare_runs=np.zeros(room, RUN),
        drafts=np.zeros((2, room), SEGMENT),
        loads=np.zeros((3, code.channel.inputs)),
        mixtures=np.zeros((5, code.channel.outputs)),
        search=np.zeros((2, BSC_SEARCH_SIZE), np.int64),
    )


def listed_prior(code: Code, rho: Floats) -> tuple[Table, Table, Table]:
    """The runs, the ledger and the `PRIOR` row of a posterior that is given as a vector."""
    rho = np.where(rho > LEAST_WEIGHT, rho, 0.0)
    starts = np.flatnonzero(np.diff(rho, prepend=-1.0))
    units, identities = np.diff(starts, append=len(rho)), np.arange(len(starts))
    ledger = np.zeros(len(starts), ENTRY)
    ledger["units"], ledger["next"] = units, np.r_[identities[1:], NO_RUN]
    if (scheme := code.compiled) is not None:
        identities = identities[rho[starts] > 0]
        if scheme.by_probability:
            identities = identities[np.argsort(-rho[starts][identities], kind="stable")]
    runs = np.zeros(len(identities), RUN)
    runs["weight"], runs["units"] = rho[starts][identities], units[identities]
    runs["id"] = identities
    total = math.fsum(rho)
    residual = math.fsum(np.delete(rho, rho.argmax())) / total
    return runs, ledger, np.array([(total, residual, 0.0, len(rho))], PRIOR)


def _uniform_prior(size: int) -> tuple[Table, Table, Table]:
    """As `listed_prior`. M is cut into runs of 53 bits each, and all but the first are pooled."""
    chunks = []
    while size:
        shift = max(size.bit_length() - 53, 0)
        chunks.append((size >> shift, shift))
        size &= (1 << shift) - 1
    top_units, top_shift = chunks[0]
    weight = 1 / top_units
    ledger = np.array(
        [
            (units, weight, shift - top_shift, shift, identity + 1)
            for identity, (units, shift) in enumerate(chunks)
        ],
        dtype=ENTRY,
    )
    ledger["pooled"][0], ledger["next"][-1] = 0.0, NO_RUN
    pooled = [math.ldexp(units / top_units, shift - top_shift) for units, shift in chunks[1:]]
    pool_mass = max(math.fsum(pooled), TINY) if pooled else 0.0
    prior = np.array([(weight * top_units, 1.0 - weight, pool_mass, top_units)], PRIOR)
    return np.array([(weight, top_units, top_shift, 0)], RUN), ledger, prior


def _table(lanes: int, room: int, dtype: np.dtype[Any]) -> Table:
    """Pages that are never written take no memory."""
    return np.frombuffer(zeroed_memory(lanes * room * dtype.itemsize), dtype).reshape(lanes, room)
