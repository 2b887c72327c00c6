"""What the picture of a message shows, against a plain posterior."""

import numpy as np
import pytest

import ejslink
from ejscode.support.errors import InputError
from ejscode.traces import history
from tests.traces import STORED, changed, load, record, store


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.jsonl"


def curves(figure):
    """The points of each labelled line. Of two panels, the later one wins."""
    return {line.get_label(): line.get_xydata() for axes in figure.axes for line in axes.lines}


def test_the_curves_are_those_of_bayes_rule(path):
    matrix = np.array([[0.8, 0.2], [0.2, 0.8]])
    record(path, matrix, "ghbz", size=50, epsilon=1e-6)
    line, posteriors, gains = load(path)[1], [np.full(50, 1 / 50)], []
    for output in line["y"]:
        rho = posteriors[-1]
        rows = matrix[ejslink.encoding_function(matrix, "ghbz", rho)]
        gains.append(ejslink.ejs(rho, rows))
        posteriors.append(rho * rows[:, output] / (rho @ rows[:, output]))
    odds, sent = np.log2(posteriors / (1 - np.array(posteriors))), int(line["sent"], 16)
    flipped = 1 + np.flatnonzero(np.not_equal(line["x"], line["y"]))
    drawn = curves(ejslink.plot(path))
    assert drawn["true message"][:, 1] == pytest.approx(odds[:, sent], abs=1e-6)
    rival = np.delete(odds, sent, axis=1).max(axis=1)
    assert drawn["strongest rival"][:, 1] == pytest.approx(rival, abs=1e-6)
    assert drawn["EJS"][:, 1] == pytest.approx(gains, abs=1e-6)
    assert len(flipped) > 0
    assert drawn[f"corrupted ({len(flipped)} in all)"][:, 0].tolist() == flipped.tolist()
    assert drawn["stop threshold"][0, 1] == pytest.approx(np.log2(1e6 - 1))
    assert drawn["C = 0.278"][0, 1] == pytest.approx(1 + matrix[0] @ np.log2(matrix[0]))
    assert drawn["C1 = 1.20"][0, 1] == pytest.approx(0.6 * np.log2(4))


def test_erasures_are_marked_and_infinities_stay_in_the_picture(path):
    record(path, "bec:0.4", "sed")
    erased = 1 + np.flatnonzero(np.equal(load(path)[1]["y"], 2))
    figure = ejslink.plot(path)
    drawn, (low, high) = curves(figure), figure.axes[0].get_ylim()
    assert drawn[f"erased ({len(erased)} in all)"][:, 0].tolist() == erased.tolist()
    assert low < drawn["strongest rival"][-1, 1] < -16
    assert 10 < drawn["true message"][-1, 1] < high
    assert {"∞", "−∞"} <= {label.get_text() for label in figure.axes[0].get_yticklabels()}


def test_a_long_message_is_sampled_and_gets_a_close_view_of_its_end(path, monkeypatch):
    monkeypatch.setattr(history, "MOST_STEPS", 100)
    length = record(path, scheme="sed", bits=1000).records[0]["length"]
    figure = ejslink.plot(path)
    whole, end = (axes.lines[0].get_xydata() for axes in figure.axes[:2])
    assert whole[0] == pytest.approx([0, -1000])
    assert len(whole) <= 1 + 100 + 60
    assert end[:, 0].tolist() == list(range(length - 60, length + 1))


def test_an_impossible_output_leaves_the_posterior_as_it_was(path):
    result = record(path, "bec:0", bits=8, true_channel="bec:0.3", count=6)
    assert result.failed_messages
    for number in result.failed_messages:
        figure = ejslink.plot(path, message=number)
        halved = result.records[number]["length"] - 1
        odds = -np.log2(2 ** (8 - halved) - 1)
        assert curves(figure)["true message"][-2:, 1] == pytest.approx([odds, odds])
        assert "unfinished at an impossible output" in figure.get_suptitle()


def test_the_default_is_the_first_error_or_else_the_first_message(path):
    lines = load(STORED)
    for kept, words in (
        ((0, 2, 4, 1), "Message 3: unfinished at the length limit after 24"),
        ((0, 2, 1), "Message 0: decoded wrongly after 13"),
        ((0, 5, 6), "Message 4: decoded correctly after 16"),
    ):
        assert words in ejslink.plot(store(path, [lines[at] for at in kept])).get_suptitle()


def test_the_title_gives_the_time_and_owns_up_to_a_difference(path):
    changed(path, 1, time_us=[1000 + 250 * step for step in range(13)], decoded="00")
    title = ejslink.plot(path).get_suptitle()
    assert "in 3.00 ms" in title
    assert "differs from this replay at step 12" in title


def test_what_cannot_be_drawn_is_refused(path):
    with pytest.raises(InputError, match="no message 6: it runs from 0 to 5"):
        ejslink.plot(STORED, message=6)
    with pytest.raises(InputError, match="holds no messages"):
        ejslink.plot(store(path, load(STORED)[:1]))
    with pytest.raises(InputError, match="no valid outputs"):
        ejslink.plot(changed(path, 1, y=[]))
