"""Priors, deadlines, rounds and the tail, as results report them."""

import json
import math

import numpy as np
import pytest

import ejslink
from ejscode.coding.report_fields import why_no_rate
from ejslink.reports.summary import summarise
from tests import commands


def test_messages_are_drawn_from_the_prior_and_the_rate_counts_its_entropy():
    result = ejslink.simulate("bsc:0", "sed", prior=[4, 0, 2, 1, 1], count=8000, seed=1)
    counts = np.bincount([int(record["sent"], 16) for record in result.records])
    expected = 8000 * np.array([4, 0, 2, 1, 1]) / 8
    assert (abs(counts - expected) <= 4 * np.sqrt(expected)).all()
    # Without noise, halving a dyadic prior is Huffman's code.
    assert result.mean_length == counts @ [1, 0, 2, 3, 3] / 8000
    assert (result.size, result.prior_entropy, result.errors) == (5, 1.75, 0)
    assert result.rate == 1.75 / result.mean_length


def test_a_prior_from_a_file_goes_through_a_link_and_a_trace(tmp_path, compiled_link):
    (tmp_path / "prior.csv").write_text("weight\n" + "\n".join(str(n % 11) for n in range(500)))
    options = ("--prior", tmp_path / "prior.csv", "--count", 9, "--seed", 1, "--per-message")
    linked = commands.ejslink_json("run", *options, "--lanes", 2, "--trace", tmp_path / "trace")
    expected = ejslink.simulate(prior=np.arange(500) % 11, count=9, seed=1)
    assert linked["records"] == expected.records
    assert json.loads((tmp_path / "trace").read_text().partition("\n")[0])["version"] == 2
    assert ejslink.replay(tmp_path / "trace").agrees
    assert ejslink.check(prior=tmp_path / "prior.csv", count=2, seed=1).rate_test


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bits": 3}, "has 4 weights, but there are 8 messages"),
        ({"text": "a"}, "prior is for random messages"),
        ({"scheme": "blocks"}, "blocks takes no prior"),
        ({"scheme": "optimal"}, "optimal takes no prior"),
        ({"prior": [0, 5, 0]}, "nothing to send"),
        ({"prior": [1, -1]}, "^prior: .*negative"),
    ],
)
def test_what_cannot_take_a_prior_says_so(options, words):
    with pytest.raises(ejslink.InputError, match=words):
        ejslink.simulate(**{"prior": [1, 2, 3, 4], **options})


def test_a_guess_at_the_limit_is_a_majority_vote():
    options = {"bits": 1, "epsilon": 1e-9, "max_length": 3, "count": 20_000, "seed": 1}
    guessed = ejslink.simulate("bsc:0.2", "sed", at_limit="guess", **options)
    wrong = 3 * 0.2**2 * 0.8 + 0.2**3
    assert guessed.unfinished == 0
    for share in (guessed.error_rate, guessed.predicted_error):
        assert abs(share - wrong) < 4 * math.sqrt(wrong / 20_000)
    assert ejslink.simulate("bsc:0.2", "sed", **options).errors == 20_000


@pytest.mark.parametrize("scheme", ["maxejs", "blocks"])
def test_predicted_error_follows_the_guesses(scheme):
    result = ejslink.simulate(scheme=scheme, max_length=30, at_limit="guess", count=3000, seed=1)
    assert 0.1 < result.predicted_error < 0.9
    assert abs(result.error_rate - result.predicted_error) < 4 * math.sqrt(0.25 / 3000)
    assert result.length_quantiles["max"] == 30


def test_the_tail_and_the_rounds_are_those_of_the_records():
    result = ejslink.simulate(scheme="blocks", bits=40, count=999, seed=1)
    lengths, rounds = (np.array([r[key] for r in result.records]) for key in ("length", "rounds"))
    quantiles = np.quantile(lengths, [0.5, 0.9, 0.99, 1], method="inverted_cdf")
    assert result.length_quantiles == dict(
        zip(("p50", "p90", "p99", "max"), quantiles, strict=True)
    )
    assert result.mean_rounds == pytest.approx(rounds.mean())
    assert result.mean_rounds_stderr == pytest.approx(rounds.std(ddof=1) / math.sqrt(999))
    assert "Mean rounds" in summarise(result.to_dict())
    single = ejslink.simulate(count=9)
    assert single.mean_rounds == single.mean_length
    assert "Mean rounds" not in summarise(single.to_dict())


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"channel": "bsc:0.499", "max_length": 50}, "every message was unfinished"),
        ({"true_channel": "bsc:0.89"}, "every message was wrong"),
        ({"max_length": 36}, "messages were unfinished"),
        ({"channel": "bsc:0.499", "bits": 1, "max_length": 1, "at_limit": "guess"}, "were wrong"),
    ],
)
def test_no_rate_is_claimed_for_what_was_not_delivered(options, reason):
    result = ejslink.simulate(scheme="sed", count=100, seed=1, **options)
    text = summarise(result.to_dict())
    assert reason in text
    assert "% of capacity" not in text
    assert "capacity 0.0000" not in text
    assert result.rate == result.bits / result.mean_length


def test_errors_within_epsilon_leave_the_rate_standing():
    result = ejslink.simulate(scheme="sed", epsilon=0.05, count=2000, seed=1)
    assert result.errors > 20
    assert why_no_rate(result.to_dict()) is None


def test_a_slow_session_is_told_which_blocks_to_use(compiled_link):
    options = {"bits": 4, "count": 2, "seed": 1}
    (note,) = ejslink.run(delay="30ms", feedback_delay="10ms", symbol_rate="1kHz", **options).notes
    assert "--scheme blocks:40 " in note
    assert ejslink.run(delay="1ms", symbol_rate=100, **options).notes == []


def test_results_show_as_tables_in_which_text_stays_text():
    channel = ejslink.Channel([[0.9, 0.1], [0.2, 0.8]], name="<b>mine</b>")
    few = {"bits": 2, "count": 1}
    for found in (
        ejslink.simulate(channel, **few),
        ejslink.info(channel),
        ejslink.check(channel, **few),
    ):
        page = found._repr_html_()
        assert page.startswith("<table><tr>")
        assert "&lt;b&gt;mine" in page
        assert "<b>" not in page
