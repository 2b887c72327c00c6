"""Noise that contradicts the model is named, and noise that fits it is not."""

import numpy as np
import pytest

from ejscode.channels.specs import as_channel
from ejscode.channels.true_channel import as_true_channel
from ejscode.coding import mismatch
from ejscode.coding.code import make_code


@pytest.mark.parametrize("spec", ["bsc:0.11", "z:0.3", "qam:16,9"])
def test_a_true_model_is_doubted_no_more_often_than_stated(spec, monkeypatch):
    """Each trial looks again and again as its counts grow, as a live link does."""
    monkeypatch.setattr(mismatch, "FALSE_ALARM", 0.1)
    matrix, rng = as_channel(spec).matrix, np.random.default_rng(1)
    trials = (np.cumsum([rng.multinomial(4**n, matrix) for n in range(8)], 0) for _ in range(100))
    assert sum(any(mismatch.contradicts(matrix, seen) for seen in trial) for trial in trials) <= 10


@pytest.mark.parametrize(
    ("model", "true", "uses"),
    [
        ("bsc:0.11", "bsc:0.17", 2000),
        ("bsc:0.11", "bsc:0.01", 300),
        ("bsc:1e-6", "bsc:0.01", 1000),
        ("z:0.3", "bsc:0.1", 100),
        ("qam:16,12", "qam:16,10", 1000),
    ],
)
def test_a_wrong_model_is_named_with_the_remedy(model, true, uses):
    counts = np.random.default_rng(1).multinomial(uses, as_channel(true).matrix)
    (warning,) = mismatch.wrong_model(make_code(model, "pm"), counts)
    assert "contradict the model" in warning
    assert "--scheme adaptive" in warning
    (note,) = mismatch.wrong_model(make_code(model, "adaptive"), counts)
    assert "holds all the same" in note


def test_bursts_are_named_even_where_the_flip_rate_is_right(tmp_path):
    code, steady = make_code("bsc:0.1", "pm"), np.random.default_rng(1).random(20_000) < 0.1
    for name, flips in {"steady": steady, "bursty": steady.repeat(2)}.items():
        (tmp_path / name).write_text("".join(map(str, flips.astype(int))))

    def is_named(spec):
        return bool(mismatch.wrong_model(code, [[90, 10], [10, 90]], as_true_channel(spec)))

    assert is_named(f"pattern:{tmp_path / 'bursty'}")
    assert is_named("burst:0.02,0.08,0,0.5")
    assert not is_named(f"pattern:{tmp_path / 'steady'}")
    assert not is_named("burst:0.2,0.8,0,0.5")  # This chain forgets its state at once.
    assert not is_named("bsc:0.1")
