"""The picture of a decoder."""

import numpy as np
import pytest

import ejslink

pytestmark = pytest.mark.filterwarnings("error")


def after(outputs, **size):
    decoder = ejslink.Decoder("bsc:0.25", "ghbz", **size)
    for output in outputs:
        decoder.observe(output)
    return decoder


def test_each_message_has_its_probability_and_the_likeliest_are_named():
    spread, best = ejslink.plot(after([1, 0], bits=2)).axes
    # Messages 2 and 3 sent the first 1. Then all but message 3 sent the 0.
    np.testing.assert_allclose(spread.patches[0].get_data().values, np.array([3, 3, 9, 3]) / 18)
    assert best.get_yticklabels()[0].get_text() == "2"
    assert best.patches[0].get_width() == pytest.approx(0.5)


@pytest.mark.parametrize("bits", [12, 2000])
def test_many_messages_are_drawn_as_the_mass_of_their_neighbourhoods(bits, tmp_path):
    spread, _ = ejslink.plot(after([1], bits=bits), tmp_path / "posterior.svg").axes
    expected = np.repeat([0.25, 0.75], 128) / 128
    np.testing.assert_allclose(spread.patches[0].get_data().values, expected)


@pytest.mark.parametrize("scheme", ["adaptive", "arq"])
def test_without_a_posterior_a_decoder_is_refused_and_a_trace_shows_its_rounds(scheme, tmp_path):
    with pytest.raises(ejslink.InputError, match="posterior"):
        ejslink.plot(ejslink.Decoder("bsc:0.01", scheme))
    result = ejslink.simulate("bsc:0.01", scheme, bits=200, count=1, seed=1, trace=tmp_path / "t")
    _, rounds = ejslink.plot(tmp_path / "t", tmp_path / "t.png").axes
    assert sum(bar.get_height() for bar in rounds.patches) == result.mean_length
    assert len(rounds.patches) == result.mean_rounds
