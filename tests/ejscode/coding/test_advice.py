"""The note on `maxejs`, against simulation."""

import pytest

from ejscode.channels.specs import as_channel
from ejscode.coding.advice import length_notes
from tests.cases import tally


@pytest.mark.parametrize(
    ("channel", "bits", "is_long"),
    [
        ("bsc:0.11", 8, False),
        ("bsc:1e-4", 8, True),
        ("bsc:1e-4", 64, False),
        ("bsc:1e-12", 1, False),
        ("bac:1e-9,0.1", 32, True),
        ("biawgn:10,8", 8, True),
        ("pam:8,17", 32, True),
        ("qsc:16,1e-6", 8, False),
        ("z:0.3", 8, False),
    ],
)
def test_the_note_appears_where_maxejs_is_a_tenth_longer(channel, bits, is_long):
    default, short = (tally(channel, name, 2**bits, 1e-3, 300) for name in ("maxejs", "lookahead"))
    assert (default.mean_length > 1.1 * short.mean_length) == is_long
    problem = (as_channel(channel), 2**bits, 1e-3)
    assert len(length_notes("maxejs", *problem)) == is_long
    assert length_notes("sed", *problem) == []
