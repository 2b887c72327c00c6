"""Mean lengths and error counts against independent figures and closed forms."""

import math

import pytest

from ejscode.channels.specs import as_channel
from ejscode.theory import bounds, control
from tests.cases import tally

COUNT = 20_000
SOFT = "[0.6 0.25 0.1 0.05; 0.05 0.1 0.25 0.6]"
TERNARY = "[0.8 0.15 0.05; 0.1 0.7 0.2; 0.25 0.05 0.7]"
# (channel, M, ε): each scheme's mean length and its standard error, from a separate simulator.
REFERENCE = {
    ("bsc:0.11", 6, 0.001): {
        "pm": (13.1191, 0.0109),
        "ghbz": (10.5110, 0.0077),
        "bz": (12.9579, 0.0107),
        "sed": (8.1964, 0.0068),
        "sed-exhaustive": (8.1889, 0.0152),
        "maxejs-exact": (8.4058, 0.0180),
    },
    ("bsc:0.11", 256, 0.001): {
        "pm": (24.7909, 0.0164),
        "ghbz": (22.3687, 0.0141),
        "bz": (24.6492, 0.0162),
        "sed": (18.6778, 0.0150),
    },
    ("bsc:0.05", 37, 1e-09): {
        "pm": (25.3813, 0.0111),
        "ghbz": (21.6426, 0.0077),
        "bz": (25.2727, 0.0109),
        "sed": (14.4208, 0.0065),
    },
    ("bac:0.03,0.22", 5, 0.0001): {"pm": (15.2630, 0.0119), "maxejs-exact": (8.5564, 0.0206)},
    ("qsc:3,0.2", 4, 0.001): {"pm": (9.2554, 0.0091), "maxejs-exact": (6.6916, 0.0135)},
    (SOFT, 64, 1e-05): {
        "pm": (30.3154, 0.0184),
        "ghbz": (26.4113, 0.0147),
        "sed": (19.7073, 0.0144),
    },
    (TERNARY, 100, 0.001): {"pm": (20.4790, 0.0161)},
    ("z:0.3", 64, 0.001): {"pm": (19.0953, 0.0099)},
}
ROWS = [(*case, scheme) for case, schemes in REFERENCE.items() for scheme in schemes]
OPTIMAL = {2: 5.125812, 3: 6.158201, 4: 6.747117, 6: 7.789914}


def excess(counts, mean, stderr=0.0):
    """How many combined standard errors the simulated mean lies above `mean`."""
    return (counts.mean_length - mean) / math.hypot(counts.mean_length_stderr, stderr)


def assert_errors_as_predicted(counts):
    expected = counts.predicted_error * counts.count
    assert counts.unfinished == 0
    assert abs(counts.errors - expected) <= 4 * math.sqrt(expected) + 1


@pytest.mark.parametrize(("channel", "size", "epsilon", "scheme"), ROWS)
def test_reference_mean_lengths(channel, size, epsilon, scheme):
    counts = tally(channel, scheme, size, epsilon, COUNT)
    assert abs(excess(counts, *REFERENCE[channel, size, epsilon][scheme])) < 4
    assert counts.predicted_error <= epsilon
    assert_errors_as_predicted(counts)


@pytest.mark.parametrize(("channel", "size", "epsilon"), REFERENCE)
def test_maxejs_is_good_on_every_reference_case(channel, size, epsilon):
    counts = tally(channel, "maxejs", size, epsilon, COUNT)
    known = REFERENCE[channel, size, epsilon]
    for rival, allowance in {"maxejs-exact": 1.01, "sed": 1.03, "pm": 1.0}.items():
        if rival in known:
            mean, stderr = known[rival]
            assert excess(counts, allowance * mean, stderr) < 4, rival
    assert_errors_as_predicted(counts)


@pytest.mark.parametrize(
    ("channel", "size"), [("bsc:0.11", 12), ("bac:0.03,0.22", 9), ("qsc:3,0.2", 6), (TERNARY, 6)]
)
def test_maxejs_is_near_the_argmax_where_its_search_is_bounded(channel, size):
    bounded = tally(channel, "maxejs", size, 1e-3, 5000)
    exact = tally(channel, "maxejs-exact", size, 1e-3, 2000)
    assert excess(bounded, 1.01 * exact.mean_length, exact.mean_length_stderr) < 4


@pytest.mark.parametrize("channel", ["z:0.1", "z:0.3", "z:0.7"])
@pytest.mark.parametrize("size", [64, 2**12])
def test_maxejs_beats_pm_on_z_channels(channel, size):
    ours, theirs = (tally(channel, scheme, size, 1e-3, 1500) for scheme in ("maxejs", "pm"))
    assert excess(ours, theirs.mean_length, theirs.mean_length_stderr) < -4


@pytest.mark.parametrize("scheme", ["maxejs", "sed", "ghbz", "pm", "lookahead"])
@pytest.mark.parametrize(("erasure", "bits"), [(0.3, 3), (0.5, 16), (0.1, 200)])
def test_an_erasure_channel_needs_k_over_one_minus_delta(scheme, erasure, bits):
    counts = tally(f"bec:{erasure}", scheme, 2**bits, 1e-12, 3000)
    assert abs(excess(counts, bits / (1 - erasure))) < 4
    assert min(counts.lengths) >= bits
    assert counts.errors == counts.predicted_error == 0


@pytest.mark.parametrize("scheme", ["sed", "ghbz", "maxejs", "lookahead"])
@pytest.mark.parametrize(
    ("crossover", "epsilon", "printed"),
    [(0.11, 1e-3, 5.12581), (0.1, 1e-20, 26.25), (0.1, 1e-100, 131.25)],
)
def test_two_messages_are_a_gamblers_ruin(scheme, crossover, epsilon, printed):
    ratio = crossover / (1 - crossover)
    lead = math.ceil(math.log((1 - epsilon) / epsilon) / math.log(1 / ratio))
    mean = lead / (1 - 2 * crossover) * (1 - ratio**lead) / (1 + ratio**lead)
    assert mean == pytest.approx(printed, abs=1e-5)
    counts = tally(f"bsc:{crossover}", scheme, 2, epsilon, 5000)
    assert abs(excess(counts, mean)) < 4
    assert min(counts.lengths) >= lead
    assert counts.predicted_error == pytest.approx(ratio**lead / (1 + ratio**lead), 1e-9, abs=0)


@pytest.mark.parametrize(
    ("bits", "mean", "stderr", "count"),
    [
        (16, 34.85, 0.02, 10_000),
        (32, 66.79, 0.03, 4000),
        (64, 130.90, 0.09, 1500),
        (100, 202.90, 0.11, 1000),
        (1000, 2002, 3, 50),
    ],
)
def test_sed_on_long_messages(bits, mean, stderr, count):
    assert abs(excess(tally("bsc:0.11", "sed", 2**bits, 1e-3, count), mean, stderr)) < 4


@pytest.mark.parametrize(("size", "mean"), OPTIMAL.items())
def test_optimal_values(size, mean):
    solution = control.solve(0.11, size, 1e-3, control.choose_grid(0.11, size, 1e-3))
    assert solution.mean_length == pytest.approx(mean, abs=1e-6)
    assert abs(excess(tally("bsc:0.11", "optimal", size, 1e-3, COUNT), mean)) < 4


def test_greedy_is_not_optimal():
    for scheme in ("maxejs-exact", "sed"):
        assert excess(tally("bsc:0.11", scheme, 6, 1e-3, COUNT), OPTIMAL[6]) > 4


@pytest.mark.parametrize(
    ("channel", "scheme", "size"),
    [
        *(("bsc:0.11", scheme, 1000) for scheme in ("ghbz", "bz", "lambda:0.9", "sed", "sead")),
        *(("bsc:0.2", scheme, 5) for scheme in ("optimal", "sed-exhaustive", "maxejs-exact")),
        *((TERNARY, scheme, 1000) for scheme in ("maxejs", "pm", "sed", "two-phase", "lookahead")),
        ("z:0.3", "maxejs", 1000),
        ("bsc:0.02", "maxejs", 3**40),
    ],
)
def test_counted_errors_agree_with_the_prediction(channel, scheme, size):
    counts = tally(channel, scheme, size, 0.3, 4000)
    assert counts.errors > 200
    assert_errors_as_predicted(counts)


@pytest.mark.parametrize(("channel", "size", "epsilon"), REFERENCE)
def test_theorem_1_and_the_converse_enclose_the_mean(channel, size, epsilon):
    problem = (as_channel(channel), math.log2(size), epsilon)
    for scheme, upper in (("maxejs", bounds.theorem_1), ("pm", bounds.theorem_1_rate_only)):
        mean = tally(channel, scheme, size, epsilon, COUNT).mean_length
        assert bounds.converse(*problem) < mean < upper(*problem)
