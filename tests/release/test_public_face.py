"""A program written against a release goes on working."""

import json
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import ejslink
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


def assert_still_binds(now, then):
    for parameter, (place, default) in then.items():
        assert place in (None, now[parameter][0]), parameter
        if default == "optional":
            assert now[parameter][1] != "required", parameter
        elif default != "required":
            assert now[parameter][1] == default, parameter
    assert [new for new in now.keys() - then.keys() if now[new][1] == "required"] == []


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_call_still_binds_with_the_same_defaults(name):
    assert_still_binds(face.signatures()[name], RELEASED["signatures"][name])


def test_every_released_method_and_attribute_is_still_there():
    now = face.members()
    assert RELEASED["members"].keys() - now.keys() == set()
    for name, parameters in RELEASED["members"].items():
        assert (now[name] is None) == (parameters is None), name
        if parameters is not None:
            assert_still_binds(now[name], parameters)


def test_every_released_flag_is_still_taken():
    now = face.flags()
    for command, flags in RELEASED["flags"].items():
        assert flags.items() - now[command].items() == set(), command


@pytest.mark.parametrize("part", ["json_keys", "json_keys_of_a_ring"])
def test_every_released_json_key_is_still_printed(part):
    now = getattr(face, part)()
    for command, keys in RELEASED[part].items():
        assert keys.keys() - now[command].keys() == set(), command


@pytest.mark.parametrize("family", RELEASED["records"])
def test_a_scheme_gives_its_released_records(family):
    assert RELEASED["records"][family].items() - face.records(family).items() == set()


@pytest.mark.parametrize(
    ("part", "name"),
    [
        (part, name)
        for part in ("whole_records", "text_records", "packets")
        for name in RELEASED[part]
    ],
)
def test_other_settings_give_their_released_records(part, name):
    now, then = getattr(face, part)(name), dict(RELEASED[part][name])
    if "residual" in then:
        # Eight digits are stored.
        then["residual"] = pytest.approx(then["residual"], rel=1e-7, abs=0)
    assert now == then


def test_a_released_error_is_caught_by_the_same_classes():
    now = face.error_types()
    for name, classes in RELEASED["error_types"].items():
        assert set(classes) <= set(now[name]), name


def test_a_failed_command_has_its_released_exit_status():
    assert RELEASED["exit_statuses"].items() <= face.exit_statuses().items()


@pytest.mark.parametrize("family", face.SCHEMES)
def test_every_scheme_has_an_oracle_a_ring_and_a_records_test(family):
    assert callable(pkgutil.resolve_name(f"tests.ejscode.{oracle.TESTED_BY[family]}"))
    assert family in {str(code.get("scheme")).partition(":")[0] for code in CODES}
    assert RELEASED["records"][family]


@pytest.mark.parametrize("name", DOTTED_NAMES.split())
def test_the_dotted_names_of_a_released_manual_import(name):
    module, _, function = f"ejscode.{name}".rpartition(".")
    assert callable(pkgutil.resolve_name(f"{module}:{function}"))


def test_pickles_with_old_module_names_load():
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


@pytest.fixture(scope="module")
def pickled():
    """Objects, and as JSON what they held when they were pickled. Never record it again."""
    return pickle.loads((TESTS / "fixtures" / "objects-v2.pickle").read_bytes())


@pytest.mark.parametrize("name", ["result", "latency", "info", "check", "replay"])
def test_a_pickled_report_opens_whole(pickled, name):
    report, then = pickled[name], json.loads(pickled["json"])[name]
    assert then.items() <= json.loads(json.dumps(report.to_dict())).items()
    assert report.channel in repr(report)


def test_a_pickled_reply_and_frame_open_whole(pickled):
    reply, frame = pickled["reply"], pickled["frame"]
    assert (reply.data, reply.number, reply.damaged) == (b"ping", 0, False)
    assert [reply.length, reply.rounds, reply.seconds] == json.loads(pickled["json"])["reply"]
    assert "ping" in repr(reply)
    assert (frame.kind, frame.sender, len(frame.rows)) == ("inputs", "transmitter", 1)
    assert "transmitter" in str(frame)


@pytest.mark.parametrize("scheme", ["maxejs", "pm", "blocks"])
def test_a_pickled_encoder_and_decoder_go_on_from_mid_message(pickled, scheme):
    encoder, decoder = pickled[scheme]
    length, residual, final_length = json.loads(pickled["json"])[scheme]
    assert (decoder.length, decoder.residual) == (length, pytest.approx(residual))
    while not decoder.done:
        decoder.observe(outputs := encoder.inputs())
        encoder.observe(outputs)
    assert (decoder.estimate, decoder.length) == (12345, final_length)


def test_every_exported_name_loads_but_only_when_it_is_used():
    assert all(hasattr(ejslink, name) for name in dir(ejslink))
    returned = ejslink.info(), ejslink.check(bits=1, count=1), ejslink.open_link()
    assert [type(value) for value in returned] == [ejslink.Info, ejslink.Check, ejslink.Link]
    program = "import ejslink, sys; print(*{'numpy', 'numba', 'zmq', 'asyncio'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], timeout=60).split() == []
