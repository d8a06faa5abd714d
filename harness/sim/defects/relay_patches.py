"""Where the defects of the relay-driven modes fit, and the kinds of patch that they share."""

from collections.abc import Callable
from typing import Any

from harness.catalog.hardware import Mode
from harness.catalog.kv_control import Change, Register, Setting
from harness.sim.defects.defect import Fits, Patch, Sound, changes, wraps


def driven(mode: Mode, condition: Fits = bool) -> Fits:
    """A port that the harness can work through a console."""
    return lambda port: (
        port.port.mode is mode
        and port.controls
        and any(each.mode is Mode.HOST_LINK for each in port.device.ports.values())
        and condition(port)
    )


def numbers(taken: range) -> Patch:
    return wraps("relays.may_number", lambda _, sound, wanted, setting: wanted in taken)


def stretches(setting: Setting, factor: float) -> Patch:
    return wraps("relays.seconds", lambda _, sound, asked: sound(asked) * (factor if asked is setting else 1))


def shows(register: Register, edit: Callable[[int], int]) -> Patch:
    """Edits what the port stores in one register."""
    return wraps("relays.set", lambda _, sound, at, value: sound(at, edit(value) if at == register else value))


def never_rises(relay: Register | None) -> Patch:
    assert relay
    return shows(relay, lambda _: 0)


def never_falls(relay: Register) -> Patch:
    return wraps("relays.set", lambda _, sound, at, value: None if at == relay and not value else sound(at, value))


def overlooks(relay: Register, edge: int) -> Patch:
    def look(_: object, sound: Sound, at: Register) -> int:
        found: int = sound(at)
        return 0 if (at, found) == (relay, edge) else found

    return wraps("relays.edge", look)


def applies(setting: Setting, edit: Callable[[int], int | None]) -> Patch:
    """`edit` gets the value asked for, and gives the one to apply instead, if any."""

    def take(port: Any, sound: Sound, change: Change) -> object:
        result = sound(change)
        if setting in change.settings and (wrong := edit(port.relays.get(setting.wanted))) is not None:
            port.relays.show(setting, wrong)
        return result

    return wraps("relays.take_settings", take)


def does_nothing(path: str) -> Patch:
    return wraps(path, lambda *_: True)


def scales(path: str, factor: float) -> Patch:
    return wraps(path, lambda _, sound: sound() * factor)


def request_limit(function: int, by: int) -> Patch:
    return changes("limits", lambda limits: {**limits, function: limits[function] + by})
