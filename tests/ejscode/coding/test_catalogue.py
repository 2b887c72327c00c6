"""What is refused before any coding starts."""

import re

import pytest

import ejslink
from ejscode.coding.code import make_code
from ejslink.sweeps.problem import Problem
from tests import commands

REFUSALS = [
    ({"scheme": "maxjes"}, "'maxjes' is unknown. Did you mean maxejs?"),
    ({"epsilon": 0.5}, "epsilon must be at least 1e-100 and below 0.5"),
    ({"epsilon": 1e-101}, "epsilon must be"),
    ({"epsilon": float("nan")}, "epsilon must be"),
    ({"channel": "bsc:0.5"}, "capacity zero"),
    ({"channel": "bsc:1.2"}, "1.2"),
    ({"bits": 0}, "bits must be a whole number from 1 to 8192, not 0"),
    ({"bits": 8193}, "bits must be"),
    ({"size": 1}, "size must be"),
    ({"size": 4, "bits": 2}, "not both"),
    ({"scheme": "ghbz", "channel": "qsc:3,0.1"}, "has 3. Use scheme maxejs"),
    ({"scheme": "bz", "channel": "z:0.1"}, "binary symmetric channel. Use scheme pm"),
    ({"scheme": "lambda"}, "a number from 0 to 1"),
    ({"scheme": "two-phase:0.2"}, "a number from 0.5 to 1"),
    ({"scheme": "sed:3"}, "takes no number"),
    ({"scheme": "maxejs-exact", "bits": 64}, "not 2^64. Use scheme maxejs"),
    ({"scheme": "sed-exhaustive", "size": 33}, "at most 32 messages on this channel, not 33"),
    ({"scheme": "maxejs-exact", "channel": "qsc:4,0.1", "size": 10}, "at most 9 messages"),
    ({"scheme": "optimal", "size": 9}, "at most 8 messages, not 9. Use scheme sed"),
    ({"scheme": "optimal", "size": 8, "channel": "bsc:0.45"}, "fewer states"),
]


@pytest.mark.parametrize("function", ["simulate", "check"])
@pytest.mark.parametrize(("arguments", "message"), REFUSALS)
def test_python_refuses(function, arguments, message):
    with pytest.raises(ejslink.InputError, match=re.escape(message)):
        getattr(ejslink, function)(**arguments)


@pytest.mark.parametrize(("arguments", "message"), [REFUSALS[at] for at in (0, 1, 4, 5, 6, 10)])
def test_the_command_gives_one_message_and_exit_status_2(arguments, message):
    options = (f"--{name}={value}" for name, value in arguments.items())
    finished = commands.ejslink("simulate", *options, status=2)
    assert finished.stdout == ""
    assert message.replace("Use scheme", "Use --scheme") in finished.stderr
    assert len(finished.stderr.splitlines()) <= 2


@pytest.mark.parametrize("scheme", ["maxejs-exact", "sed-exhaustive"])
def test_an_exact_search_runs_at_its_stated_size(scheme):
    assert ejslink.simulate("bsc:0.11", scheme, size=32, count=5, seed=1).unfinished == 0


def test_an_exact_search_refuses_a_posterior_without_ties():
    rho = [weight / 528 for weight in range(1, 33)]
    with pytest.raises(ejslink.SchemeError, match="Use scheme maxejs or sed"):
        ejslink.encoding_function("bsc:0.11", "maxejs-exact", rho)


def test_a_scheme_outside_its_proof_says_so():
    assert make_code("bsc:0.11", "ghbz").notes == []
    assert "no proof" in make_code("bac:0.01,0.4", "ghbz").notes[0]
    assert "mutual information" in make_code("z:0.3", "maxejs").notes[-1]


def test_horstein_is_another_name_for_pm():
    ours, theirs = (ejslink.simulate(scheme=name, count=20, seed=1) for name in ("horstein", "pm"))
    assert ours.records == theirs.records
    problems = [Problem(make_code(scheme=name), "", "", "", 1) for name in ("horstein", "pm")]
    assert problems[0].key == problems[1].key
