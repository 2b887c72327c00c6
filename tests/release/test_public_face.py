"""A program written against a release goes on working."""

import pickle
import pkgutil
from pathlib import Path

import pytest

import ejslink
from ejscode.coding.catalogue import SCHEMES
from tests import oracle
from tests.protocol.test_ring import CODES
from tests.release import face

RELEASED = face.stored()
TESTS = Path(__file__).parents[1]
DOTTED_NAMES = """
    bounds.burnashev bounds.reliability bounds.theorem_1 control.solve kernels.posterior.observe
    schemes.exhaustive.maxejs_exact schemes.exhaustive.sed_exhaustive schemes.matching.pm
    schemes.matching.two_phase schemes.maxejs.maxejs schemes.median.bz schemes.median.ghbz
    schemes.median.lambda_family schemes.median.sead schemes.pouring.pour schemes.sed.algorithm_2
"""


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_call_still_binds_with_the_same_defaults(name):
    now, then = face.signatures()[name], RELEASED["signatures"][name]
    for parameter, (place, default) in then.items():
        assert place in (None, now[parameter][0]), parameter
        if default == "optional":
            assert now[parameter][1] != "required", parameter
        elif default != "required":
            assert now[parameter][1] == default, parameter
    assert [new for new in now.keys() - then.keys() if now[new][1] == "required"] == []


def test_every_released_flag_is_still_taken():
    now = face.flags()
    for command, flags in RELEASED["flags"].items():
        assert flags.items() - now[command].items() == set(), command


def test_every_released_json_key_is_still_printed():
    now = face.json_keys()
    for command, keys in RELEASED["json_keys"].items():
        assert keys.keys() - now[command].keys() == set(), command


@pytest.mark.parametrize("family", RELEASED["records"])
def test_a_scheme_gives_its_released_records(family):
    assert RELEASED["records"][family].items() - face.records(family).items() == set()


@pytest.mark.parametrize("family", SCHEMES)
def test_every_scheme_has_an_oracle_a_ring_and_a_records_test(family):
    sources = "".join(path.read_text(encoding="utf-8") for path in TESTS.rglob("test_*.py"))
    assert f"def {oracle.TESTED_BY[family]}(" in sources
    assert family in {str(code.get("scheme")).partition(":")[0] for code in CODES}
    assert RELEASED["records"][family]


@pytest.mark.parametrize("name", DOTTED_NAMES.split())
def test_the_dotted_names_of_a_released_manual_import(name):
    module, _, function = f"ejscode.{name}".rpartition(".")
    assert callable(pkgutil.resolve_name(f"{module}:{function}"))


def test_pickles_from_the_first_release_load():
    kept = pickle.loads((TESTS / "fixtures" / "objects-v1.pickle").read_bytes())
    fresh = ejslink.simulate("bsc:0.11", "sed", bits=8, count=3, seed=1)
    assert type(kept["result"]) is ejslink.Result
    assert kept["result"].records == fresh.records
    assert kept["result"].to_dict()["mean_length"] == fresh.mean_length
    assert "mean_length" in repr(kept["result"])
    assert kept["latency"].to_dict()["count"] == 2
    assert type(kept["channel"]) is ejslink.Channel
    assert kept["channel"].capacity == pytest.approx(ejslink.read_channel("z:0.3").capacity)
    assert ejslink.info(kept["channel"]).channel == "z:0.3"
    assert ejslink.simulate(kept["channel"], count=2).count == 2
    assert kept["info"].to_dict()["capacity"] == pytest.approx(0.500084, abs=1e-6)
    assert kept["check"].to_dict()["rate_test"] is True
    assert isinstance(kept["error"], ejslink.InputError)
