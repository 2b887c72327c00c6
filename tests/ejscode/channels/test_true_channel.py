"""True channels in the simulator, against closed forms."""

import json

import numpy as np
import pytest

import ejslink
from ejscode.channels.true_channel import TrueChannel, as_true_channel
from ejscode.coding.code import make_code
from ejscode.coding.simulator import Simulator
from ejscode.support.errors import InputError
from tests import commands, traces

STEPS, MESSAGES = 40, 4000
TO_BAD, TO_GOOD = 0.05, 0.2
BAD = TO_BAD / (TO_BAD + TO_GOOD)


def flips(spec, numbers, *, scheme="sed", seed=1):
    """A row of x ⊕ y for each message. No message of 64 bits can end within STEPS."""
    code = make_code("bsc:0.11", scheme, bits=64, max_length=STEPS)
    simulator = Simulator(code, as_true_channel(spec), seed)
    return np.array([np.bitwise_xor(*simulator.transcript(number)[1].T) for number in numbers])


def assert_share(events, chance):
    """Independent events happen at this chance, to within 4.5 standard errors."""
    assert abs(events.mean() - chance) <= 4.5 * np.sqrt(chance * (1 - chance) / events.size)


@pytest.fixture(scope="module")
def states():
    """With no errors in the good state and only errors in the bad, flips show the chain."""
    return flips(f"burst:{TO_BAD},{TO_GOOD},0,1", range(MESSAGES))


def test_each_message_starts_from_the_stationary_law_and_keeps_it(states):
    for step in (0, 1, 5, STEPS - 1):
        assert_share(states[:, step], BAD)


def test_a_message_does_not_inherit_the_state_of_the_one_before(states):
    assert_share(states[1:, 0][states[:-1, -1] == 1], BAD)


def test_the_chain_moves_at_its_two_chances(states):
    before, after = states[:, :-1], states[:, 1:]
    assert_share(after[before == 0], TO_BAD)
    assert_share(1 - after[before == 1], TO_GOOD)


def test_burst_lengths_are_geometric(states):
    bursts = states[(states[:, 0] == 0) & (states[:, 1] == 1), 1:]
    for length in (2, 4, 8):
        assert_share(bursts[:, :length].all(axis=1), (1 - TO_GOOD) ** (length - 1))


def test_errors_have_the_mean_and_correlation_of_gilbert_elliott():
    good, bad = 0.02, 0.6
    errors = flips(f"burst:{TO_BAD},{TO_GOOD},{good},{bad}", range(MESSAGES))
    mean = (1 - BAD) * good + BAD * bad
    assert_share(errors[:, 3], mean)
    for lag in (1, 4, 30):
        covariance = (bad - good) ** 2 * BAD * (1 - BAD) * (1 - TO_BAD - TO_GOOD) ** lag
        assert_share(errors[:, 3] & errors[:, 3 + lag], mean**2 + covariance)


@pytest.fixture
def pattern(tmp_path):
    (tmp_path / "errors.txt").write_text("0001011")
    return f"pattern:{tmp_path / 'errors.txt'}"


@pytest.mark.parametrize("spec", ["bsc:0.2", "burst:0.1,0.2,0.05,0.5", "pattern"])
def test_noise_depends_only_on_seed_message_and_step(spec, pattern):
    spec = pattern if spec == "pattern" else spec
    in_order, numbers = flips(spec, range(12)), [7, 7, 11, 0, 3]
    # A flip is drawn given x, so only a recorded pattern is the same under another scheme.
    scheme = "ghbz" if spec == pattern else "sed"
    assert (flips(spec, numbers, scheme=scheme) == in_order[numbers]).all()
    assert (flips(spec, range(12), seed=2) != in_order).any()


def test_the_states_are_the_same_whatever_is_sent(states):
    other = flips(f"burst:{TO_BAD},{TO_GOOD},0,1", range(20), scheme="ghbz")
    assert (other == states[:20]).all()


def test_a_pattern_repeats_from_a_uniform_start(pattern):
    turns = np.array([np.resize(np.roll([0, 0, 0, 1, 0, 1, 1], -at), STEPS) for at in range(7)])
    matches = (flips(pattern, range(700))[:, None] == turns).all(axis=2)
    assert (matches.sum(axis=1) == 1).all()
    for start in range(7):
        assert_share(matches[:, start], 1 / 7)
    assert "flips 3 of 7 symbols" in ejslink.simulate(true_channel=pattern, count=1).notes[0]


def test_a_recording_is_played_in_order_across_messages(tmp_path):
    recorded = (np.random.default_rng(1).random(700) < 0.1).astype(int)
    (tmp_path / "errors").write_text("".join(map(str, recorded)))
    noise, trace = f"recording:{tmp_path / 'errors'}", tmp_path / "trace"
    ejslink.simulate(scheme="adaptive", bits=64, count=10, true_channel=noise, trace=trace, seed=1)
    lines = traces.load(trace)[1:-1]
    flips = np.concatenate([np.bitwise_xor(line["x"], line["y"]) for line in lines])
    assert len(flips) > 2 * len(recorded)
    assert flips.tolist() == np.resize(recorded, len(flips)).tolist()


def test_the_two_burst_forms_and_the_relays_copy_are_one_channel(pattern):
    short, long = map(as_true_channel, ("ge:10%, 1/5,0,0.5", "burst:0.1,0.2|bsc:0|bsc:0.5"))
    assert short.fingerprint == long.fingerprint != as_true_channel("ge:0.2,0.1,0,0.5").fingerprint
    for true in (short, as_true_channel(pattern)):
        assert TrueChannel.from_fields(true.to_fields()).fingerprint == true.fingerprint


def test_transition_counts_are_those_of_the_trace_and_follow_the_true_channel(tmp_path):
    true, trace = np.array([[0.7, 0.05, 0.25], [0.0, 0.6, 0.4]]), tmp_path / "trace"
    result = ejslink.simulate(
        "[0.7 0.1 0.2; 0.1 0.7 0.2]", true_channel=true, count=400, seed=1, trace=trace
    )
    lines = [json.loads(line) for line in trace.read_text().splitlines()[1:-1]]
    x, y = (np.concatenate([line[key] for line in lines]) for key in "xy")
    for (sent, received), chance in np.ndenumerate(true):
        assert result.transitions[sent][received] == ((x == sent) & (y == received)).sum()
        assert_share(y[x == sent] == received, chance)


@pytest.mark.parametrize("scheme", ["maxejs", "pm", "sed"])
def test_an_output_that_the_model_rules_out_ends_the_message(scheme):
    # The model has no erasures, so each of the 8 uses that a message needs is a risk.
    result = ejslink.simulate("bec:0", scheme, bits=8, true_channel="bec:0.1", count=2000, seed=1)
    reasons = [record.get("unfinished") for record in result.records]
    assert set(reasons) == {None, "impossible_output"}
    assert result.unfinished_reasons == {"max_length": 0, "impossible_output": result.errors}
    assert result.errors == np.sum(result.transitions, axis=0)[2]
    if scheme != "pm":  # which splits the messages at random, so it can need more uses
        assert_share(np.array(reasons) == "impossible_output", 1 - 0.9**8)
    assert np.isfinite([result.predicted_error, result.mean_length, result.rate]).all()
    assert ["impossible" in warning for warning in result.warnings] == [True]


@pytest.mark.parametrize("bits", [4, 300])
@pytest.mark.parametrize("scheme", ["maxejs", "pm", "sed"])
def test_ruling_out_the_true_message_ends_in_an_error_with_finite_figures(scheme, bits):
    result = ejslink.simulate("z:0.2", scheme, bits=bits, true_channel="bsc:0.2", count=100, seed=1)
    assert result.errors > 10
    assert np.isfinite([result.predicted_error, result.mean_length, result.rate]).all()
    assert result.warnings


@pytest.mark.parametrize(
    ("true", "warned"), [(None, False), ("bsc:0.2", True), ("bsc:0.01", True), ("bsc:0.11", False)]
)
def test_a_warning_says_when_errors_contradict_the_prediction(true, warned):
    result = ejslink.simulate(bits=8, epsilon=0.02, true_channel=true, count=5000, seed=1)
    assert any("contradict predicted_error" in warning for warning in result.warnings) == warned


@pytest.mark.parametrize(
    ("model", "true", "words"),
    [
        ("bsc:0.1", "bec:0.1", "2 inputs and 3 outputs, but the model has 2 and 2"),
        ("qsc:3,0.1", "burst:0.1,0.1,0,0.5", "alphabets differ"),
        ("qsc:3,0.1", "pattern", "alphabets differ"),
        ("bsc:0.1", "burst:0.1,0.1|bsc:0.1|bec:0.1", "same inputs and outputs"),
        ("bsc:0.1", "burst:0.1,0.1,0.2", "not a burst channel"),
        ("bsc:0.1", "burst:0.1,nan,0,0.5", "from 0 to 1"),
        ("bsc:0.1", "burst:0,0,0,0.5", "never changes state"),
        ("bsc:0.1", "burst:0.1,0.1,x,0,0.5", "not a burst channel"),
        ("bsc:0.1", "brust:0.1,0.1,0,0.5", "may also be recording:FILE, pattern:FILE, burst:P_GB"),
        ("bsc:0.1", "pattern:", "needs a file"),
        ("bsc:0.1", "pattern:~nobody-has-this-name/x", "there is no file"),
    ],
)
def test_a_true_channel_that_cannot_run_is_refused_at_the_start(model, true, words, pattern):
    with pytest.raises(InputError, match=words):
        ejslink.simulate(model, true_channel=pattern if true == "pattern" else true)


def test_a_pattern_given_as_a_matrix_file_is_refused_with_the_right_form(pattern):
    with pytest.raises(InputError, match=r"write pattern:.*errors\.txt"):
        ejslink.simulate(true_channel=pattern.removeprefix("pattern:"))


def test_the_summary_shows_the_true_channel_its_transitions_and_the_warning():
    options = {"true_channel": "bsc:0.3", "count": 200, "seed": 1}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    words = " ".join(commands.ejslink("simulate", *flags).stdout.split())
    (a, b), (c, d) = ejslink.simulate(**options).transitions
    assert "True channel bsc:0.3" in words
    assert f"y=0 y=1 x=0 {a:,} {b:,} x=1 {c:,} {d:,}" in words
    assert "contradict predicted_error" in words


def test_a_function_sees_every_input_once_and_may_keep_state():
    seen = []

    def every_fifth(inputs, rng):
        places = len(seen) + np.arange(len(inputs))
        seen.extend(inputs)
        return inputs ^ (places % 5 == 0)

    result = ejslink.simulate("bsc:0.2", "blocks", true_channel=every_fifth, count=30, seed=1)
    (kept, up), (down, stayed) = result.transitions
    assert kept + up + down + stayed == len(seen) == round(30 * result.mean_length)
    assert (up + down, down + stayed) == (-(-len(seen) // 5), sum(seen))
    assert result.true_channel.endswith(":every_fifth")


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("1 / 0", r"raised ZeroDivisionError.*mine.py, line 2"),
        ("None", "returned a NoneType"),
        ("[0, 1]", r"shape \(2,\) for inputs of shape \(1,\)"),
        ("inputs + 2", "returned the symbol [23]. .* from 0 to 1"),
        ("inputs - 2", "returned the symbol -"),
        ("inputs * 0 + 0.5", "returned the symbol 0.5"),
        ("inputs * float('nan')", "returned the symbol nan"),
    ],
)
def test_a_faulty_function_is_named(expression, words, tmp_path):
    (tmp_path / "mine.py").write_text(f"def noise(inputs, rng):\n    return {expression}\n")
    with pytest.raises(InputError, match=f"mine.py:noise .*{words}"):
        ejslink.simulate(scheme="sed", true_channel=f"{tmp_path / 'mine.py'}:noise")


def test_a_pattern_of_mostly_ones_may_be_inverted(tmp_path):
    for pattern, warned in (("1 1 0 1", True), ("0 0 1 0", False)):
        (tmp_path / "errors.txt").write_text(pattern)
        notes = as_true_channel(f"pattern:{tmp_path / 'errors.txt'}").notes
        assert any("inverted" in note for note in notes) == warned
