"""What each role is told. The receiver gets nothing about the messages or the noise."""

import os
from dataclasses import astuple
from pathlib import Path
from typing import Any

from ejscode.seeds import Stream, stream_key
from ejslink.experiment import Experiment
from ejslink.launcher.link import Link
from protocol.emulation import resend_time
from protocol.ring import Role
from protocol.settings import Settings


def session_settings(experiment: Experiment, link: Link, timed: bool) -> Settings:
    key = stream_key(experiment.seed, Stream.SHARED)
    return Settings(experiment.code, key, experiment.payload, link.feedback, link.lanes, timed)


def deadline(link: Link) -> float:
    """The timeout, which does not count the delay that was asked for."""
    return link.timeout + 4 * link.longest_trip


def write_orders(
    experiment: Experiment, link: Link, settings: Settings, folder: Path, file: int | None
) -> dict[Role, dict[str, Any]]:
    own: dict[Role, dict[str, Any]] = {
        Role.TRANSMITTER: {
            "settings": settings.to_fields(),
            "key": stream_key(experiment.seed, Stream.MESSAGES),
            "text": experiment.text,
            "file": file,
        },
        Role.CHANNEL: {
            "true_channel": experiment.true_channel.to_fields(),
            "key": stream_key(experiment.seed, Stream.NOISE),
            "traced": experiment.trace is not None,
        },
        Role.RECEIVER: {
            "settings": settings.to_fields(),
            "count": experiment.count,
            "output": None if experiment.output is None else os.fsencode(experiment.output),
            "resend_after": resend_time([link.forward, link.backward], link.lanes),
        },
    }
    return {
        role: {
            **own[role],
            "bind": link.address(folder, role),
            "path": astuple(link.path(role)),
            "folder": os.fsencode(folder),
            "timeout": deadline(link),
        }
        for role in Role
    }
