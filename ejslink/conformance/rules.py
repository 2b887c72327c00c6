"""The rules of docs/protocol.md for a relay, in the order in which they are tested.

A test looks at one thing only, so that one fault breaks one rule. Where it must rely on another
rule, it lists that in `needs`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ejscode.support.limits import MAX_LANES
from ejslink.conformance import bad_frames, trials
from ejslink.conformance.conversation import Bench
from protocol.machine import CLOSE_FOR, REMEMBERED_EPOCHS


@dataclass(frozen=True)
class Rule:
    name: str
    statement: str
    test: Callable[[Bench], None]
    needs: tuple[str, ...]
    about_blocks: bool = False


def _rule(name: str, statement: str, test: Callable[[Bench], None], *needs: str) -> Rule:
    """A rule that takes it for granted that rounds are answered, in one epoch after another."""
    return Rule(name, statement, test, ("new-epoch", *needs))


def _dropping(name: str, what: str, cases: bad_frames.MakeCases) -> Rule:
    return _rule(name, f"It drops {what}, and changes no state.", partial(trials.drops, cases))


def _for_blocks(rule: Rule) -> Rule:
    """The same test with `input_blocks`, once the rule has held for `inputs`."""
    needs = (rule.name, "blocks-round", *(f"blocks-{name}" for name in rule.needs[1:]))
    test = partial(rule.test, blocks=True)  # type: ignore[call-arg]
    return Rule(f"blocks-{rule.name}", f"Also with blocks: {rule.statement}", test, needs, True)


# fmt: off
_FIRST = [
    Rule("start", "It binds {bind}, subscribes at {connect} and passes frames on.",
         trials.start, ()),
    Rule("round", "It answers `inputs` with `outputs` of the same epoch and round.",
         trials.answers_rounds, ("start",)),
    Rule("new-epoch", "`ready` with a new epoch begins again from round 0.",
         trials.new_epoch, ("round",)),
    _rule("handshake", "It passes `ready` on unchanged, each time.", trials.handshake),
]
_OF_ANY_ROUND = [
    _rule("rows", "It keeps the rows in order, each with its `number` and `step`.",
          trials.keeps_rows),
    _rule("output-range", "Every output is from 0 to `outputs` − 1.", trials.output_range),
    _rule("idle-lanes", "It leaves the rows of idle lanes as they are.", trials.idle_lanes, "rows"),
    _rule("full-frame", f"It takes a full frame, of {MAX_LANES} lanes.", trials.most_lanes, "rows"),
    _rule("encoding-ns", "It copies `encoding_ns`.", trials.encoding_time),
    _rule("repeated-round", "A repeated round gets the same answer again.", trials.repeated_round),
    _rule("late-round", "An earlier round of its epoch gets no answer.", trials.late_round),
    _rule("skipped-rounds", "It answers a later round even if some are missing.",
          trials.skipped_rounds),
    _rule("epoch-without-ready", "A round of another epoch makes it take that epoch.",
          trials.epoch_without_ready),
    _rule("extra-fields", "It ignores further fields at the end of a frame.", trials.extra_fields),
    _dropping("wrong-fields", "a frame with a field missing or of the wrong type or range",
              bad_frames.wrong_fields),
    _dropping("wrong-rows", "a round with bad rows", bad_frames.wrong_rows),
    _dropping("large-symbol", "a round with a symbol of `inputs` or more",
              bad_frames.large_symbols),
    _dropping("other-alphabets", "frames with other alphabets once it has an epoch",
              bad_frames.other_alphabets),
]
_OF_THE_SESSION = [
    _dropping("negative-symbol", "a round with a negative symbol", bad_frames.negative_symbols),
    _dropping("undecodable", "a frame that does not decode", bad_frames.undecodable),
    _dropping("other-version", "a frame of another version or topic", bad_frames.other_versions),
    _dropping("unknown-kind", "a frame whose kind is unknown or not for a relay",
              bad_frames.other_kinds),
    _rule("repeated-ready", "`ready` with its own epoch leaves its round as it is.",
          trials.repeated_ready, "late-round"),
    _rule("large-numbers", "It takes epochs from 0 to 2^48, and rounds beyond 2^32.",
          trials.large_numbers, "skipped-rounds"),
    _rule("join", "It passes `join` on, whatever its epoch, and changes no state.", trials.join),
    _rule("wait", "It goes on with its rounds after a `wait` or a `ping`.", trials.wait),
    _rule("blocks-offer", "It passes on a `ready` that asks for blocks, whether or not it can "
          "carry them.", trials.blocks_handshake, "handshake", "extra-fields"),
]
_OF_BLOCKS = [
    Rule("blocks-round", "It answers `input_blocks` with `output_blocks` of the same epoch and "
         "round.", partial(trials.answers_rounds, blocks=True), ("blocks-offer",), True),
    *map(_for_blocks, _OF_ANY_ROUND),
    Rule("blocks-counts", "It drops blocks whose counts are wrong, and changes no state.",
         partial(trials.drops, bad_frames.wrong_counts, blocks=True), ("blocks-round",), True),
    Rule("blocks-mixed", "`inputs` and `input_blocks` share one epoch, round and last answer.",
         trials.mixed_rounds, ("blocks-repeated-round", "blocks-late-round"), True),
]
# These end the relay or need a new one. Their order keeps the number of starts at four.
_LAST = [
    _dropping("stray-close", "a `close` of an epoch that it has not taken",
              bad_frames.stray_closes),
    _rule("forgotten-epoch", f"It ignores a `close` from before its last {REMEMBERED_EPOCHS} "
          "epochs.", trials.forgets_epochs, "stray-close"),
    _rule("close", "It passes lap 1 of `close` on.", trials.first_lap),
    _rule("close-ends-rounds", "Once closing, it answers no more rounds.",
          trials.no_rounds_while_closing, "close"),
    _rule("close-lap-2", "It passes lap 2 of `close` on.", trials.second_lap, "close"),
    _rule("close-exit", "It exits after lap 2.", trials.exits_after_second_lap, "close-lap-2"),
    _rule("restart", "After a restart, it answers the next round and ignores an earlier `close`.",
          trials.restart, "join", "epoch-without-ready"),
    _rule("old-epoch-close", f"It takes a `close` of any of its last {REMEMBERED_EPOCHS} epochs.",
          trials.remembers_epochs, "close"),
    _rule("close-repeat", "Once closing, it repeats its first `close`.",
          trials.repeats_close, "close"),
    _rule("close-timer", f"It exits {CLOSE_FOR:g} s after lap 1, even without lap 2.",
          trials.exits_without_second_lap, "close-repeat"),
    _rule("first-ready-alphabets", "With no epoch yet, it exits on `ready` with other alphabets.",
          partial(trials.refuses, "ready"), "join"),
    _rule("first-round-alphabets", "With no epoch yet, it exits on `inputs` with other alphabets.",
          partial(trials.refuses, "inputs"), "join"),
    Rule("well-formed", "Every frame that it sends is well formed.", trials.form, ("start",)),
]
# fmt: on
RULES = [*_FIRST, *_OF_ANY_ROUND, *_OF_THE_SESSION, *_OF_BLOCKS, *_LAST]
