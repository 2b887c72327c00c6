"""`blocks`, driven task by task as the engine drives it."""

import itertools
import math
import random
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import ejslink
from ejscode.blocks import inspection, layout
from ejscode.blocks.family import BLOCKS
from ejscode.blocks.layout import Kind
from ejscode.blocks.scheme import blocks
from ejscode.blocks.tables import make_tables
from ejscode.coding.code import make_code
from ejscode.kernels.jit import Entry, address_of, call_address
from ejscode.kernels.state import HEAD, MAX_BLOCK, Need, Task, is_sure
from tests import traces

THREE = "[0.8 0.15 0.05; 0.1 0.7 0.2; 0.25 0.05 0.7]"
UNUSED_INPUT = "[0.9 0.1 0; 0.5 0.5 0; 0.1 0.9 0]"
FAINT = "[0.99 0.01 1e-177; 0.01 0.98 0.01; 1e-177 0.01 0.99]"
NOISELESS = "[1 0 0; 0 1 0; 0 0 1]"
# Words after the end of a lane's memory, which no task may touch.
FENCE = 64


@Entry
def perform(address, task, heads, memory, tables, message, symbols):
    return call_address(address, (task, heads[0], memory, tables, message, symbols))


class End:
    """A transmitter or a receiver. Its memory starts dirty and grows only when it must."""

    def __init__(self, code, worth):
        self.code, self.tables = code, make_tables(code.terms()._replace(parameter=worth))
        self.heads, self.message = np.zeros(1, HEAD), np.zeros(code.limbs, np.uint64)
        self.head, self.symbols = self.heads[0], np.zeros(MAX_BLOCK, np.uint16)
        self.make_room(BLOCKS.first_room(code.terms()))
        example = (self.head, self.memory, self.tables, self.message, self.symbols)
        self.address = address_of(blocks, 0, *example)

    def make_room(self, words):
        self.fenced = np.full(words + FENCE, 0xDEADBEEFDEADBEEF, np.uint64)
        self.memory = self.fenced[:words]

    def do(self, task):
        given = (self.heads, self.memory, self.tables, self.message, self.symbols)
        result = perform(self.address, task.value, *given)
        assert self.fenced[-FENCE] == self.fenced[-1] == 0xDEADBEEFDEADBEEF
        return result

    def begin(self, number, sent=None):
        self.heads.fill(0)
        self.head["number"], self.head["epsilon"] = number, self.code.epsilon
        self.head["draw_key"] = random.Random(number).getrandbits(64)
        self.do(Task.BEGIN)
        if sent is not None:
            self.message[:] = np.frombuffer(sent.to_bytes(8 * self.code.limbs, "little"), "<u8")
            self.do(Task.PLACE)

    def plan(self, most=MAX_BLOCK):
        self.head["block"] = min(most, self.code.max_length - self.head["step"])
        while (digest := self.do(Task.PLAN)) == Need.ROOM:
            used = self.memory[: self.memory[0]]
            self.make_room(len(self.memory) * 5 // 4)
            self.memory[: len(used)] = used
        return digest

    def encode(self):
        self.do(Task.ENCODE)
        return self.symbols[: self.head["block"]].copy()

    def observe(self, outputs):
        self.symbols[: len(outputs)] = outputs
        if self.do(Task.OBSERVE):
            return False
        self.head["step"] += len(outputs)
        self.head["rounds"] += 1
        return True

    def decide(self):
        self.do(Task.DECIDE)
        return int.from_bytes(self.message.tobytes(), "little")

    @property
    def is_sure(self):
        return is_sure(self.head["residual"], self.code.epsilon)

    @property
    def is_open(self):
        return not self.is_sure and self.head["step"] < self.code.max_length

    @property
    def view(self):
        return inspection.BlocksView(self.head, self.memory, self.tables, self.code.size)

    @property
    def lane(self):
        return self.memory[: layout.LANE_WORDS].view(layout.LANE)[0]

    @property
    def round(self):
        return self.memory[self.lane["next"] :][: layout.ROUND_WORDS].view(layout.ROUND)[0]

    def posterior(self):
        return self.view.rho()


def corrupt(matrix, inputs, noise):
    edges = matrix.cumsum(axis=1)[inputs, :-1]
    return (noise.random((len(inputs), 1)) >= edges).sum(axis=1)


def convey(code, worth, count, true=None):
    """Uses, rounds, residual, whether it is wrong and whether it finished, for each message."""
    end, noise, rows = End(code, worth), np.random.default_rng(1), []
    matrix = code.channel.matrix if true is None else np.array(true)
    for number in range(count):
        sent = random.Random(f"message {number}").randrange(code.size)
        end.begin(number, sent)
        while end.is_open:
            end.plan()
            if not end.observe(corrupt(matrix, end.encode(), noise)):
                break
        finished, head = end.is_sure, end.head
        wrong = end.decide() != sent
        rows.append((head["step"], head["rounds"], head["residual"], wrong, finished))
    return np.array(rows, float).T


def sent_from(end, place):
    """What a transmitter sends whose point lies at `place`."""
    limbs, kept = int(end.lane["limbs"]), end.memory.copy()
    own = end.memory[layout.LANE_WORDS + layout.OWN_LOW * limbs :][: 2 * limbs].reshape(2, limbs)
    own[:], own[:, -2], own[1, -3] = 0, int(place * 2**64), 1
    inputs = end.encode()
    end.memory[:] = kept
    return inputs


def cells_of(end, rho):
    """The planned round as a partition of [0, 1): each cell's width, and the inputs it sends."""
    plan, law = end.round, np.array(end.code.derived.law)
    if plan["kind"] == Kind.MATCHING:
        words = np.array([*itertools.product(np.flatnonzero(law), repeat=plan["length"])])
        return (law / law.sum())[words].prod(axis=1), words
    if plan["kind"] == Kind.TRELLIS:
        count = 2 ** int(plan["bits"])
        words = [sent_from(end, (cell + 0.5) / count) for cell in range(count)]
        return np.full(count, 1 / count), np.array(words)
    yes, no = end.code.derived.confirming
    leader = end.view.glance(1)[1][0].first
    answers = np.where(np.arange(len(rho)) == leader, yes, no)
    return rho, np.repeat(answers[:, None], plan["length"], axis=1)


def count_cells(end):
    plan = end.round
    inputs = np.count_nonzero(end.code.derived.law)
    return {
        Kind.MATCHING: int(inputs) ** int(plan["length"]),
        Kind.TRELLIS: 2 ** int(plan["bits"]),
    }.get(plan["kind"], 1)


@pytest.mark.parametrize("channel", ["bsc:0.11", "z:0.3", "bec:0.3", THREE, UNUSED_INPUT, FAINT])
def test_the_posterior_of_blocks_is_bayes_rule(channel):
    """Against a vector of M probabilities, with every input sequence of each round listed."""
    noise, kinds = np.random.default_rng(2), set()
    for number, (size, worth) in enumerate(
        [(2, 8), (7, 0), (7, 30), (100, 1), (100, 8), (1024, 99)]
    ):
        code = make_code(channel, "pm", size=size, epsilon=1e-6)
        end, rho, sent = End(code, worth), np.full(size, 1 / size), int(noise.integers(size))
        end.begin(number, sent)
        while end.is_open:
            end.plan()
            while count_cells(end) > 1024:
                end.plan(end.head["block"] - 1)
            kinds.add(end.round["kind"])
            widths, words = cells_of(end, rho)
            cuts, edges = np.r_[0, widths.cumsum()], np.r_[0, rho.cumsum()]
            overlap = np.minimum(edges[1:, None], cuts[1:]) - np.maximum(
                edges[:-1, None], cuts[:-1]
            )
            inputs = end.encode()
            assert (words[overlap[sent] > 0] == inputs).all(axis=1).any()
            outputs = corrupt(code.channel.matrix, inputs, noise)
            rho = overlap.clip(0) @ code.channel.matrix[words, outputs].prod(axis=1)
            rho /= rho.sum()
            assert end.observe(outputs)
            assert end.posterior() == pytest.approx(rho, abs=1e-10)
            if rho.max() > 1 / 3:
                assert end.head["residual"] == pytest.approx(1 - rho.max(), abs=1e-10)
            assert rho[end.decide()] == pytest.approx(rho.max(), abs=1e-10)
    assert kinds == set(Kind)


@pytest.mark.parametrize(
    ("channel", "size", "worth"), [("bsc:0.11", 2**20, 8), ("z:0.3", 10**6 + 3, 1), (THREE, 3, 2)]
)
def test_counted_errors_match_the_posterior(channel, size, worth):
    code = make_code(channel, "pm", size=size, epsilon=0.45)
    _, _, residuals, wrong, finished = convey(code, worth, 1500)
    assert finished.all()
    assert residuals.sum() > 25
    assert abs(wrong.sum() - residuals.sum()) < 4 * math.sqrt((residuals * (1 - residuals)).sum())


@pytest.mark.parametrize("sent", [0, 1])
def test_a_tiny_residual_is_accurate_or_safe(sent):
    """With two messages on a BSC, the odds are a power of (1 − p)/p."""
    end = End(make_code("bsc:0.11", "pm", size=2, epsilon=1e-100), 8)
    end.begin(0, sent)
    noise, odds = np.random.default_rng(3), Fraction(1)
    while end.is_open:
        end.plan()
        inputs = end.encode()
        outputs = corrupt(end.code.channel.matrix, inputs, noise)
        odds *= Fraction(89, 11) ** int((outputs == inputs).sum() - (outputs != inputs).sum())
        end.observe(outputs)
    assert end.decide() == sent
    ratio = end.head["residual"] / float(1 / (1 + odds))
    # Message 0 leads at first. If it is refuted it keeps 2^−50, which can only raise the residual.
    assert ratio == pytest.approx(1, rel=1e-9) if sent == 0 else ratio > 1 - 1e-9


@pytest.mark.parametrize("worth", [0, 8, 1e6])
@pytest.mark.parametrize(
    ("channel", "size", "epsilon"),
    [
        ("bsc:0.11", 2, 0.499),
        ("bsc:0.11", 3, 1e-100),
        ("bsc:0.02", 2**8192, 1e-100),
        (THREE, 2**64 - 1, 1e-9),
        ("bec:0.3", 2**64 + 1, 1e-100),
        (FAINT, 3**200, 1e-100),
        (NOISELESS, 2**128, 1e-100),
        (UNUSED_INPUT, 2**63, 1e-9),
        ("z:0.95", 2**32, 1e-9),
        ("bsc:0.482", 2**20, 1e-9),
        ("qsc:256,0.1", 2**1000, 1e-9),
    ],
    ids=lambda value: f"{math.log2(value):.0f} bits" if isinstance(value, int) else None,
)
def test_extremes_are_conveyed(channel, size, epsilon, worth):
    code = make_code(channel, "pm", size=size, epsilon=epsilon)
    _, _, _, wrong, finished = convey(code, worth, 2)
    assert finished.all()
    assert epsilon > 0.1 or not wrong.any()


def test_the_ends_agree_whatever_the_receiver_looks_at():
    code, noise = make_code(THREE, "pm", bits=100), np.random.default_rng(4)
    transmitter, receiver, digests = End(code, 2), End(code, 2), []
    transmitter.begin(5, 12345)
    receiver.begin(5)
    while transmitter.is_open:
        digests.append(transmitter.plan())
        guess = receiver.decide()
        best = receiver.view.leaders(3)
        assert best[0][1] >= receiver.view.log_probability(guess)
        assert receiver.plan() == digests[-1] >= 0
        inputs = transmitter.encode()
        assert (transmitter.encode() == inputs).all()
        outputs = corrupt(code.channel.matrix, inputs, noise)
        assert transmitter.observe(outputs)
        assert receiver.observe(outputs)
    assert len(set(digests)) == len(digests) > 3
    _, [(leader, _, log_rho)] = receiver.view.glance(1)
    assert leader == receiver.decide() == 12345
    assert 1 - 2**log_rho == pytest.approx(receiver.head["residual"], abs=1e-12)


def test_a_guess_after_one_round_of_matching_is_the_outputs():
    end = End(make_code("bsc:0.01", "pm", bits=200), 0)
    end.begin(0)
    end.plan()
    assert (end.round["kind"], end.head["block"]) == (Kind.MATCHING, 200)
    outputs = np.random.default_rng(5).integers(2, size=200)
    end.observe(outputs)
    assert end.decide() == int("".join(map(str, outputs)), 2)
    assert end.view.leaders(1)[0][1] == pytest.approx(200 * math.log2(0.99))


@pytest.mark.parametrize(("size", "worth"), [(2, 8), (2**40, 0), (2**40, 1000)])
def test_impossible_outputs_leave_the_posterior_alone(size, worth):
    end = End(make_code(UNUSED_INPUT, "pm", size=size), worth)
    end.begin(0)
    digest = end.plan()
    assert not end.observe([2] * end.head["block"])
    assert end.plan() == digest
    assert end.view.log_probability(1) == pytest.approx(-math.log2(size))


@pytest.mark.parametrize("worth", [0, 8, 1000])
@pytest.mark.parametrize(
    "true", [[[0.5, 0.5]] * 2, [[0, 1], [1, 0]], [[1, 0]] * 2, [[0, 1]] * 2], ids=str
)
@pytest.mark.parametrize("channel", ["bsc:0.01", "z:0.3"])
def test_a_wrong_model_ends_in_few_rounds(channel, true, worth):
    code = make_code(channel, "pm", size=3**160, epsilon=1e-30)
    uses, rounds, residuals, _, _ = convey(code, worth, 2, true)
    assert (uses <= code.max_length).all()
    assert (rounds < 300).all()
    assert ((residuals >= 0) & (residuals <= 1)).all()


def test_a_stuck_channel_reaches_the_limit_in_few_rounds():
    """Every leader is found early and then refuted."""
    code = make_code("bsc:0.11", "pm", bits=2048)
    uses, rounds, _, _, finished = convey(code, 0, 1, [[0, 1]] * 2)
    assert (uses[0], finished[0]) == (code.max_length, False)
    assert rounds[0] < 300


@pytest.mark.parametrize("channel", ["bsc:0.11", THREE, "bec:0.5"])
def test_rounds_fall_as_they_cost_more(channel):
    code = make_code(channel, "pm", bits=64)
    rounds = [convey(code, worth, 30)[1].mean() for worth in (0, 1, 8, 64, 10_000)]
    assert rounds == sorted(rounds, reverse=True)
    assert rounds[-1] < 1.5


@pytest.mark.parametrize(
    ("channel", "bits", "epsilon"),
    [("bec:0.999", 1, 0.3), ("bec:0.99", 8, 0.45), ("z:0.998", 1, 0.3), ("bsc:0.48", 1, 0.3)],
)
def test_a_loose_epsilon_on_a_weak_channel_finishes(channel, bits, epsilon):
    result = ejslink.simulate(channel, "blocks", bits=bits, epsilon=epsilon, count=60, seed=3)
    assert result.unfinished == 0
    assert result.mean_length < 3 * bits / result.capacity


def test_a_trace_of_the_rules_before_that_correction_still_replays():
    stored = Path(__file__).parents[2] / "fixtures" / "trace-blocks-v1.jsonl"
    assert "max_length" in [line.get("status") for line in traces.load(stored)]
    assert ejslink.replay(stored).agrees


def test_a_trace_says_that_it_has_the_corrected_rules(tmp_path):
    ejslink.simulate("bec:0.99", "blocks", bits=1, epsilon=0.3, count=9, trace=tmp_path / "trace")
    assert traces.load(tmp_path / "trace")[0]["code"]["scheme_version"] == 2
    assert ejslink.replay(tmp_path / "trace").agrees


@pytest.mark.parametrize(("scheme", "is_cut"), [("blocks:200", True), ("blocks:1", False)])
def test_a_limit_that_cuts_the_first_round_gets_a_warning(scheme, is_cut):
    limit = {"max_length": 52, "at_limit": "guess"}
    result = ejslink.simulate(scheme=scheme, bits=24, count=50, seed=1, **limit)
    assert any("shorter than the first round" in text for text in result.warnings) == is_cut
