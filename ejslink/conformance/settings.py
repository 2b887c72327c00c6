"""The options of `ejslink check-relay`."""

from dataclasses import dataclass

from ejscode.settings.record import Record, setting, whole
from ejscode.support.limits import MAX_INPUTS, MAX_OUTPUTS
from ejscode.support.units import time_limit


@dataclass(frozen=True)
class RelaySettings(Record):
    inputs: int = setting(2, whole(2, MAX_INPUTS), "N", "The size of the relay's input alphabet.")
    outputs: int = setting(2, whole(2, MAX_OUTPUTS), "N", "The size of its output alphabet.")
    start_timeout: float = setting(60.0, time_limit, "TIME", "How long it may take to start.")
    timeout: float = setting(10.0, time_limit, "TIME", "How long it may take to answer or exit.")
