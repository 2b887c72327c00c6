"""What programs can depend on: signatures, flags, JSON keys, records and kinds of error.

`python -m tests.release.face` adds what is new to the stored face. It never changes an entry.
"""

import dataclasses
import hashlib
import importlib
import inspect
import json
import pkgutil
import subprocess
import tempfile
import typing
from contextlib import closing, contextmanager
from pathlib import Path

from typer.main import get_command

import ejslink
from ejscode.coding.catalogue import SCHEMES
from ejslink.cli import make_app
from ejslink.terminal.options import grouped
from ejslink.terminal.program import new_app
from protocol.ring import Role
from tests import traces
from tests.commands import EJSLINK, ejslink_json, strict_json
from tests.commands import ejslink as command
from tests.processes import Lab, wait_until

STORED = Path(__file__).parents[1] / "fixtures" / "public-face.json"
CHANNELS = (
    "bsc:0.11",
    "bac:0.03,0.22",
    "z:0.3",
    "bec:0.3",
    "biawgn:3,8",
    "qsc:5,0.2",
    "qsc:64,0.1",
    "[0.8 0.15 0.05; 0.1 0.7 0.2; 0.25 0.05 0.7]",
)
SIZES = {"M=5": 5, "12 bits": 2**12, "M=3^70": 3**70}
# Schemes that need a number, or that take one.
SPELLINGS = {"lambda": ["lambda:0.7"], "two-phase": ["two-phase", "two-phase:0.6"]}
CLASSES = """
    ejslink:Channel ejslink:Encoder ejslink:Decoder ejslink:Result ejslink:LatencyResult
    ejslink.api.information:Info ejslink.api.checking:Check ejslink.api.replaying:Replay
    ejslink.live.link:Link ejslink.live.link:BlockingLink ejslink.live.link:AsyncLink
    ejslink.live.link:Frames ejslink.live.frames:Frame ejslink.live.session:Reply
    ejslink:Forward
"""
# The special methods that `with`, `for` and `await` call.
PROTOCOLS = {
    f"__{name}__" for name in ("enter", "aenter", "await", "iter", "aiter", "next", "anext")
}
BURST = "burst:0.02,0.08,0.0125,0.5"
PRIOR = [0.4, 0.25, 0.15, 0.1, 0.05, 0.03, 0.02]
# Arguments of `simulate`, for records beyond those of each scheme's default settings.
SETTINGS = {
    **{scheme: {"scheme": scheme, "bits": 12} for scheme in ("maxejs", "sed", "pm", "lookahead")},
    **{
        f"{scheme} on {channel}": {"scheme": scheme, "channel": channel, "bits": 100}
        for scheme in ("blocks", "blocks:0", "blocks:2", "blocks:40")
        for channel in ("bsc:0.11", "z:0.3", "bec:0.3", "qsc:5,0.2")
    },
    **{
        f"{scheme}, {name}": {"scheme": scheme, **settings}
        for scheme in ("maxejs", "sed", "blocks")
        for name, settings in {
            "failing at the limit": {"bits": 16, "max_length": 40},
            "guessing at the limit": {"bits": 16, "max_length": 40, "at_limit": "guess"},
            "bursts": {"bits": 32, "true_channel": BURST},
            "a worse channel": {"bits": 8, "true_channel": "bsc:0.25"},
            "a small epsilon": {"bits": 8, "epsilon": 1e-12},
        }.items()
    },
    **{f"{scheme}, a prior": {"scheme": scheme, "prior": PRIOR} for scheme in ("maxejs", "ghbz")},
    **{
        f"{scheme}, {bits} bits in bursts": {"scheme": scheme, "bits": bits, "true_channel": BURST}
        for scheme in ("adaptive", "adaptive:0", "adaptive:2000")
        for bits in (64, 4096)
    },
    **{
        f"{scheme}, a limit on cost": {"scheme": scheme, "channel": "pam:4,0", "max_cost": 1}
        for scheme in ("pm", "lookahead", "blocks")
    },
}
# Arguments of `run` and `open_link`.
TEXTS = {"maxejs": {"bits": 12}, "blocks": {"bits": 64, "lanes": 2}}
LINKS = {"sed": {"bits": 16, "lanes": 2}, "blocks": {}, "adaptive": {}}
TEXT, PACKETS = "Grüße, ε!", (b"", b"ping", bytes(range(100)))
# Calls and commands that must go on failing in the same way. Their sentences may change.
FAILING_CALLS = {
    "unknown channel": lambda: ejslink.simulate("nothing:1"),
    "unknown scheme": lambda: ejslink.simulate(scheme="nothing"),
    "unknown keyword": lambda: ejslink.simulate(nothing=1),
    "epsilon out of range": lambda: ejslink.info(epsilon=2),
    "rows that are no laws": lambda: ejslink.read_channel([[-1, 2], [0.5, 0.5]]),
    "a scheme that raises": lambda: ejslink.simulate(scheme=lambda rho: 1 / 0, bits=2, count=1),
    "no such trace": lambda: ejslink.replay("no such trace"),
    "no such decoder": lambda: ejslink.Decoder.load("no such decoder"),
    "message out of range": lambda: ejslink.Encoder(bits=2, message=4),
    "output out of range": lambda: ejslink.Decoder(bits=2).observe([2]),
    "prior on a live link": lambda: ejslink.open_link(prior=PRIOR),
}
FAILING_COMMANDS = {
    "unknown flag": "simulate --nothing",
    "unknown channel": "info --channel nothing:1",
    "no such file": "send nothing --output copy",
    "no session to watch": "watch ipc://nothing --timeout 0.2s",
    "a damaged file": "send file -o copy --true-channel bsc:0.3 --epsilon 0.1 --lanes 1 --seed 1",
}


def signatures():
    """For each public callable, each parameter's place (None if by name only) and default."""
    found = {}
    for name in dir(ejslink):
        if callable(value := getattr(ejslink, name)) and not name.endswith("Error"):
            found[name] = dict(_parameters(value))
    return found


def members():
    """For each class, each method's parameters, and None for each attribute."""
    found = {}
    for name in CLASSES.split():
        kind = pkgutil.resolve_name(name)
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        names = {*dir(kind), *(field.name for field in fields)}
        for member in sorted(n for n in names if not n.startswith("_") or n in PROTOCOLS):
            value = getattr(kind, member, None)
            key = f"{name.partition(':')[2]}.{member}"
            found[key] = dict(_parameters(value)) if callable(value) else None
    return found


def _parameters(function):
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind == parameter.VAR_KEYWORD:
            for keywords in typing.get_args(parameter.annotation):
                yield from ((key, [None, "optional"]) for key in sorted(keywords.__annotations__))
        else:
            default = (
                "required" if parameter.default is parameter.empty else repr(parameter.default)
            )
            yield name, [None if parameter.kind == parameter.KEYWORD_ONLY else place, default]


def commands():
    roles = new_app()
    for role in ("transmitter", "channel", "receiver"):
        roles.command()(grouped(getattr(importlib.import_module(f"{role}.command"), role)))
    return {**get_command(make_app()).commands, **get_command(roles).commands}


def flags():
    """For each command, each flag and whether it takes a value."""
    return {
        name: {
            flag: not parameter.is_flag
            for parameter in command.params
            for flag in (*parameter.opts, *parameter.secondary_opts)
            if flag.startswith("-")
        }
        for name, command in commands().items()
    }


def json_keys():
    """For each command, the dotted path of each key that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        trace, file = Path(folder, "trace"), Path(folder, "file")
        file.write_bytes(b"abc")
        few = ("--count", 2, "--seed", 1)
        runs = {
            "simulate": (*few, "--per-message", "--trace", trace),
            "replay": (trace,),
            "run": ("--text", "a", "--seed", 1, "--delay", "1us"),
            "send": (file, "--output", Path(folder, "copy"), "--lanes", 1, "--bits", 64),
            "latency": few,
            "info": (),
            "check": (*few, "--scheme", "ghbz", "--bits", 4),
            "sweep": (*few, "--epsilon", "1e-2..1e-4", "--scheme", "sed,optimal"),
        }
        return {name: _keys(ejslink_json(name, *given)) for name, given in runs.items()}


def json_keys_of_a_ring():
    """The same for the roles on their own, for `watch` beside them, and for `check-relay`."""
    own = {
        Role.RECEIVER: ("--count", 3, "--bits", 8, "--per-message"),
        Role.TRANSMITTER: ("--per-message",),
        Role.CHANNEL: ("--delay", "20ms"),
    }
    with _lab() as lab:
        watch = lab.start("watch", lab.addresses[Role.RECEIVER], "--json", "--timeout", 180)
        receiver = lab.role(Role.RECEIVER, "--seed", 1, *own.pop(Role.RECEIVER))
        wait_until(lambda: watch.stdout or watch.popen.poll() is not None, "watch has a view")
        roles = {role: lab.role(role, "--seed", 1, *given) for role, given in own.items()}
        printed = {str(role): process.json() for role, process in roles.items()}
        printed["receiver"] = receiver.json()
        printed["watch"] = [strict_json(line) for line in watch.ends().stdout.splitlines()]
    relay = *EJSLINK, "channel", "--seed", 1, "--bind={bind}", "--connect={connect}"
    printed["check-relay"] = strict_json(command("check-relay", "--json", "--", *relay).stdout)
    return {name: _keys(value) for name, value in printed.items()}


@contextmanager
def _lab():
    ejslink.run(count=1)  # A role that had to compile would pass for a silent one.
    with tempfile.TemporaryDirectory(prefix="ejs") as folder, closing(Lab(Path(folder))) as lab:
        yield lab


def _keys(printed):
    return dict.fromkeys(sorted(set(_paths(printed))), True)


def _paths(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            # A number as a key, such as a length that occurred, is data.
            if not key.isdigit():
                yield prefix + key
                yield from _paths(item, f"{prefix}{key}.")


def records(family):
    """For each code that the scheme can run, a digest of its records, and their lengths."""
    found = {}
    for scheme in SPELLINGS.get(family, [family]):
        for channel in CHANNELS:
            for amount, size in SIZES.items():
                try:
                    result = ejslink.simulate(channel, scheme, size=size, count=12, seed=7)
                except ejslink.InputError:
                    continue
                rows = [[row["sent"], row["decoded"], row["length"]] for row in result.records]
                digest = _digest([rows, result.transitions, result.max_length])
                found[f"{scheme} on {channel}, {amount}"] = f"{result.mean_length:.3f} {digest}"
    return found


def whole_records(name):
    """The records for `SETTINGS[name]`, with their rounds, statuses and residuals."""
    return _traced(ejslink.simulate, **SETTINGS[name], count=12)[1]


def text_records(scheme):
    result, summary = _traced(ejslink.run, scheme=scheme, text=TEXT, **TEXTS[scheme])
    return {"text": result.text, **summary}


def packets(scheme):
    """The replies of a live link to packets that are sent one after another."""
    with ejslink.open_link(scheme=scheme, seed=7, **LINKS[scheme]) as link:
        replies = [link.send(data) for data in PACKETS]
    names = ("number", "length", "rounds", "damaged")
    columns = {name: [getattr(reply, name) for reply in replies] for name in names}
    return {"data": _digest([reply.data.hex() for reply in replies]), **columns}


def _traced(function, **arguments):
    """A result, and a summary of its trace, which holds more than its records do."""
    with tempfile.TemporaryDirectory() as folder:
        result = function(**arguments, seed=7, trace=Path(folder, "trace"))
        lines = traces.load(Path(folder, "trace"))

    def column(name):
        return [line[name] for line in lines if "sent" in line]

    return result, {
        "messages": _digest([column(name) for name in ("sent", "decoded", "status", "x", "y")]),
        "length": column("length"),
        "rounds": column("rounds"),
        "residual": [float(f"{residual:.8g}") for residual in column("residual")],
    }


def _digest(value):
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def error_types():
    """For each of `FAILING_CALLS`, the classes by which a program can catch its error."""
    found = {}
    for name, call in FAILING_CALLS.items():
        try:
            call()
        except Exception as error:
            found[name] = [kind.__name__ for kind in type(error).__mro__[:-3]]
    return found


def exit_statuses():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(bytes(100))
        options = {"cwd": folder, "capture_output": True, "timeout": 240}
        return {
            name: subprocess.run([*EJSLINK, *line.split()], check=False, **options).returncode
            for name, line in FAILING_COMMANDS.items()
        }


def stored():
    return json.loads(STORED.read_text(encoding="utf-8"))


def _extended(old, new):
    if not isinstance(old, dict):
        return old
    return {**new, **{key: _extended(value, new.get(key, value)) for key, value in old.items()}}


if __name__ == "__main__":
    face = {
        "signatures": signatures(),
        "members": members(),
        "flags": flags(),
        "json_keys": json_keys(),
        "json_keys_of_a_ring": json_keys_of_a_ring(),
        "records": {family: records(family) for family in SCHEMES},
        "whole_records": {name: whole_records(name) for name in SETTINGS},
        "text_records": {scheme: text_records(scheme) for scheme in TEXTS},
        "packets": {scheme: packets(scheme) for scheme in LINKS},
        "error_types": error_types(),
        "exit_statuses": exit_statuses(),
    }
    face = _extended(stored() if STORED.exists() else {}, face)
    lines = (
        f' "{part}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(entry)}' for name, entry in entries.items())
        + "\n }"
        for part, entries in face.items()
    )
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
