"""Defects in host link's timers and counters, and in its clock."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from harness.catalog.host_link import Part, Place
from harness.protocols.host_link import BAD_COMMAND, Format
from harness.sim.defects._host_link_patches import any_link, cpu, linked, nano, time_field, timed
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.devices._host_link import Refused
from harness.sim.ports._host_link import HostLinkPort
from harness.testbed.endpoints import Endpoint


def _has_timer_run(port: Endpoint) -> bool:
    return timed(port) and any(len(run) > 1 for run in port.program.used_runs("T"))


def _extends_sign(_: object, sound: Sound, place: Place, part: Part, values: Sequence[int]) -> None:
    sound(place.using(Format.L) if place.operand.is_programmed and place.format is Format.S else place, part, values)


def _has_no_leap_day(_: object, sound: Sound, words: list[str]) -> None:
    if words[1:3] == ["02", "29"]:
        raise Refused(BAD_COMMAND)
    sound(words)


def _saturates(_: object, sound: Sound, place: Place, part: Part, count: int) -> Any:
    values = sound(place, part, count)
    is_narrowed = place.operand.is_programmed and place.format.bits == 16
    return [min(value, 0xFFFF) for value in values] if is_narrowed else values


def _repeats_first_contact(_: object, sound: Sound, place: Place, part: Part, count: int) -> Any:
    values = sound(place, part, count)
    return values[:1] * count if part is Part.CONTACT else values


def _presets_only_first(_: object, sound: Sound, place: Place, part: Part, values: Sequence[int]) -> None:
    sound(place, part, values[:1] if part is Part.PRESET and place.operand.name == "C" else values)


def _takes_cs_for_cc(port: Any, sound: Sound, name: str, text: str) -> Place:
    place: Place = sound(name, text)
    return replace(place, operand=port.logic.profile.operands["CC"]) if place.operand.name == "CS" else place


def _keeps_high_word(port: Any, sound: Sound, place: Place, part: Part, values: Sequence[int]) -> None:
    if place.operand.is_programmed and place.format.bits == 16:
        place = place.using(Format.D)
        before = port.logic.load(place, part, len(values))
        values = [old & 0xFFFF0000 | new & 0xFFFF for old, new in zip(before, values, strict=True)]
    sound(place, part, values)


def _protects_only_by_command(port: Any, sound: Sound, place: Place, part: Part, values: Sequence[int]) -> None:
    if place.operand.name in ("TS", "CS"):
        cells, first = port.device.storage(place, part)
        for at, value in enumerate(values, first):
            cells[at] = value & (1 << place.format.bits) - 1
    else:
        sound(place, part, values)


def _octal_time(_: HostLinkPort, sound: Sound, words: list[str]) -> None:
    sound(["00" if word in ("08", "09") else word for word in words])


DEFECTS = (
    Defect(
        "timer-write-extends-sign",
        "a negative .S written to a timer or a counter fills the high word with ones",
        linked(lambda port: port.host_link.clears_high_word and port.program.used_runs("T")),
        wraps("logic.store", _extends_sign),
    ),
    Defect(
        "leap-day-refused",
        "WRT refuses 29 February of a leap year",
        any_link,
        wraps("logic.set_clock", _has_no_leap_day),
    ),
    Defect(
        "timer-short-read-saturates",
        "a 16-bit read of a timer or a counter above 65535 gives FFFFH, not the low word",
        timed,
        wraps("logic.load", _saturates),
    ),
    Defect(
        "timer-run-repeats-contact",
        "RDS of timers or counters shows the first one's contact for all",
        _has_timer_run,
        wraps("logic.load", _repeats_first_contact),
    ),
    Defect(
        "wss-first-counter-only",
        "WSS stores only the first set value of several counters",
        nano,
        wraps("logic.store", _presets_only_first),
    ),
    Defect(
        "cs-is-cc",
        "CS names the current value of a counter, not its set value",
        nano,
        wraps("logic.locate", _takes_cs_for_cc),
    ),
    Defect("december-refused", "WRT refuses month 12", nano, time_field(1, range(1, 12))),
    Defect("minute-60-accepted", "WRT accepts minute 60", cpu, time_field(4, range(61))),
    Defect("day-31-refused", "WRT refuses day 31", nano, time_field(2, range(1, 31))),
    Defect(
        "short-write-keeps-high-word",
        "a 16-bit write to a timer or a counter does not clear the high word",
        lambda port: nano(port) and port.device.program.uses,
        wraps("logic.store", _keeps_high_word),
    ),
    Defect(
        "ts-escapes-protection",
        "a write to TS or CS changes a set value of a write-protected program",
        lambda port: nano(port) and port.device.program.write_protected,
        wraps("logic.store", _protects_only_by_command),
    ),
    Defect(
        "wrt-fields-octal",
        "WRT reads 08 and 09 as octal, which gives 0",
        any_link,
        wraps("logic.set_clock", _octal_time),
    ),
)
