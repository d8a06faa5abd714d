"""Patches for what goes wrong between the two ends of a handshake."""

from typing import Any

from harness.catalog.kv_control import Register
from harness.sim.defects.defect import Patch, Sound, wraps

_PULSE_SECONDS = 0.06


def loses(lost: Register, beside: Register) -> Patch:
    """Of two relays that rise in one scan."""

    def scan(port: Any, sound: Sound) -> None:
        relays = port.relays
        if all(relays.get(each) > relays._seen.get(each, 0) for each in (lost, beside)):
            relays.edge(lost)
        sound()

    return wraps("scan", scan)


def acts_on_level(request: Register) -> Patch:
    """The request is carried out again at each scan while it is ON."""

    def edge(port: Any, sound: Sound, at: Register) -> int:
        found: int = sound(at)
        if at == request and port.relays.get(at):
            port.device.written()
            return 1
        return found

    return wraps("relays.edge", edge)


def pulses(relay: Register) -> Patch:
    def store(port: Any, sound: Sound, at: Register, value: int) -> None:
        sound(at, value)
        if at == relay and value:
            port.device.later(port.timeline.time + _PULSE_SECONDS, lambda: sound(at, 0))

    return wraps("relays.set", store)
