"""A result says when the noise is not the model, and what to do about it."""

import ejslink

HEAVIER = {"true_channel": "bsc:0.2", "bits": 64, "count": 100, "seed": 1}


def test_a_scheme_with_a_posterior_gets_a_warning_that_names_adaptive():
    found = [
        text for text in ejslink.simulate(scheme="sed", **HEAVIER).warnings if "outputs" in text
    ]
    assert "not 11%" in found[0]
    assert "--scheme adaptive" in found[0]


def test_adaptive_gets_only_a_note():
    result = ejslink.simulate(scheme="adaptive", **HEAVIER)
    assert result.warnings == []
    assert "holds all the same" in result.notes[-1]


def test_arq_that_cannot_finish_is_told_what_can():
    result = ejslink.simulate(scheme="arq", max_length=500, **HEAVIER)
    assert "Use --scheme adaptive" in result.warnings[0]


def test_a_decoder_without_a_posterior_has_no_confidence_yet():
    assert ejslink.Decoder(scheme="adaptive").confidence == 0
