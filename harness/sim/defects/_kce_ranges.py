"""Defects in the values that a KCE's parameters accept."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from harness.catalog._valid_values import just_outside
from harness.catalog.memory import Hazard
from harness.catalog.modbus import Access, Parameter
from harness.protocols.modbus import BROADCAST, Function, Outcome, Table
from harness.sim.defects._model_file_fits import is_alone, or_writes
from harness.sim.defects._parameter_patches import kce, kce_allowing, programmed
from harness.sim.defects._slave_patches import at_boot
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Patch, Sound, around, wraps
from harness.sim.defects.modbus_patches import controller
from harness.sim.devices._modbus_slave import Refusal
from harness.testbed.endpoints import Endpoint

_steered = kce_allowing(Hazard.SETTINGS, Hazard.OUTPUTS)


def _may_write_harmless(port: Endpoint) -> bool:
    table = port.profile.parameters if kce(port) else None
    return bool(table and port.permissions.allows(*table[table.harmless].hazards))


_broadcasts_a_bounded = or_writes(_may_write_harmless, Function.WRITE_REGISTER, just_outside)


def _is_plain(parameter: Parameter) -> bool:
    """Whether the simulated controller can go on working with any value in it."""
    return parameter.access is Access.READ_WRITE and not parameter.banked and parameter.name not in ("PRON", "AT")


def _checks_first_of_block(port: Any) -> None:
    first = 0

    def store(sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
        nonlocal first
        first = address
        sound(table, address, values)

    around(port.logic, "store", store)
    around(port.logic, "check_setting", lambda sound, it, to: (it.address > first and _is_plain(it)) or sound(it, to))


def _limits_from_boot(port: Any) -> None:
    logic = port.logic
    present = logic._set_point_range
    limits = [present()]

    def check(sound: Sound, parameter: Parameter, value: int) -> None:
        if not parameter.set_point:
            sound(parameter, value)
        elif value not in limits[-1]:
            raise Refusal(Outcome.ILLEGAL_VALUE)

    around(logic, "check_setting", check)
    at_boot(port, lambda: limits.append(present()))


def _refused_value_stays_staged(port: Any) -> None:
    """A write goes to a working copy before it is checked, and the next sound one commits the whole copy."""
    staged: dict[Parameter, int] = {}

    def check(sound: Sound, parameter: Parameter, value: int) -> None:
        if _is_plain(parameter):
            staged[parameter] = value
        sound(parameter, value)

    def apply(sound: Sound, parameter: Parameter, value: int) -> None:
        for each in staged.items():
            sound(*each)
        staged.clear()
        sound(parameter, value)

    around(port.logic, "check_setting", check)
    around(port.logic, "apply", apply)
    at_boot(port, staged.clear)


def _compares_set_point_unsigned(_: object, sound: Sound, parameter: Parameter, value: int) -> None:
    sound(parameter, value & 0xFFFF if parameter.set_point else value)


def _checks_offset_by_size(_: object, sound: Sound, parameter: Parameter, value: int) -> None:
    """The absolute value of the lowest 16-bit number is that number, which is below any limit."""
    values = parameter.values
    is_symmetric = isinstance(values, range) and values[0] == -values[-1]
    sound(parameter, 0 if is_symmetric and value == -0x8000 else value)


def _broadcast_skips_ranges(port: Any) -> None:
    stations = [-1]

    def check(sound: Sound, parameter: Parameter, value: Any) -> Any:
        return value if stations[0] == BROADCAST else sound(parameter, value)

    around(port, "receive", lambda sound, station, pdu: stations.__setitem__(0, station) or sound(station, pdu))
    around(port.logic, "check_setting", check)


def _checks_low_byte(_: object, sound: Sound, parameter: Parameter, value: int) -> None:
    is_small = isinstance(parameter.values, range) and parameter.values[0] == 0 and parameter.values[-1] < 0xFF
    sound(parameter, value & 0xFF if is_small and parameter.name not in ("PRON", "AT") else value)


def _low_limit_lags(port: Any) -> None:
    lowest = port.logic._set_point_range().start

    def check(sound: Sound, parameter: Parameter, value: int) -> None:
        sound(
            parameter,
            max(value, port.logic._set_point_range().start) if parameter.set_point and value >= lowest else value,
        )

    around(port.logic, "check_setting", check)


def _takes(name: str, values: range) -> Patch:
    def check(_: object, sound: Sound, parameter: Parameter, value: int) -> None:
        sound(replace(parameter, values=values, set_point=False) if parameter.name == name else parameter, value)

    return wraps("logic.check_setting", check)


def _refuses_high_limit(port: Any, sound: Sound, parameter: Parameter, value: int) -> None:
    if parameter.set_point and value == port.logic.values["PVHI", 0]:
        raise Refusal(Outcome.ILLEGAL_VALUE)
    sound(parameter, value)


def _block_unsigned(_: Any, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    if len(values) > 1 and max(values) >= 0x8000:
        raise Refusal(Outcome.ILLEGAL_VALUE)
    sound(table, address, values)


def _checks_first_group(port: Any, sound: Sound, parameter: Parameter, value: int) -> None:
    if port.logic.key(parameter)[1] != 2:
        sound(parameter, value)


DEFECTS = (
    Defect("block-checks-first-value", "10H checks the range of its first value only", kce, _checks_first_of_block),
    Defect("limits-read-at-boot", "set points obey the PVLO and PVHI of the last power-on", kce, _limits_from_boot),
    Defect(
        "refused-value-stored-later",
        "a refused value is stored with the next sound write to another parameter",
        kce,
        _refused_value_stays_staged,
    ),
    Defect(
        "negative-set-point-refused",
        "a negative set point is refused though PVLO lies below it",
        programmed,
        wraps("logic.check_setting", _compares_set_point_unsigned),
    ),
    Defect(
        "offset-takes-8000h",
        "SVOS, PVOS and PVHS are checked by their absolute value, which lets -32768 through",
        _steered,
        wraps("logic.check_setting", _checks_offset_by_size),
    ),
    Defect(
        "broadcast-skips-ranges",
        "a broadcast stores a value that is out of range",
        serial(lambda port: _broadcasts_a_bounded(port) and is_alone(port)),
        _broadcast_skips_ranges,
    ),
    Defect(
        "small-range-checks-low-byte",
        "the range of a small parameter is checked in its low byte only",
        kce,
        wraps("logic.check_setting", _checks_low_byte),
    ),
    Defect("low-limit-lags", "set points may go down to an earlier PVLO", kce, _low_limit_lags),
    Defect("i2-highest-refused", "I-2 refuses 3600, the top of its range", kce, _takes("I-2", range(3600))),
    Defect("cy2-takes-a-byte", "CY-2 accepts values above its range, up to 255", kce, _takes("CY-2", range(256))),
    Defect(
        "sv08-limits-unchecked",
        "the set point of the last segment may lie outside PVLO and PVHI",
        kce,
        _takes("SV08", range(-1999, 10000)),
    ),
    Defect(
        "set-point-at-pvhi-refused",
        "a set point that equals PVHI is refused",
        kce,
        wraps("logic.check_setting", _refuses_high_limit),
    ),
    Defect(
        "pvos-loses-sign",
        "a negative PVOS is stored as a positive one",
        kce,
        wraps("logic.apply", lambda _, sound, at, value: sound(at, abs(value) if at.name == "PVOS" else value)),
    ),
    Defect("a2t2-ends-at-5959", "A2T2 refuses 5960 to 5999", kce, _takes("A2T2", range(5960))),
    Defect("svos-lowest-refused", "SVOS refuses -1000, the end of its range", kce, _takes("SVOS", range(-999, 1001))),
    Defect("std-takes-7", "Std accepts 7, one past its last code", kce, _takes("Std", range(8))),
    Defect(
        "block-values-unsigned",
        "10H of several parameters refuses a negative value that 06H takes",
        controller,
        wraps("logic.store", _block_unsigned),
    ),
    Defect(
        "second-group-unchecked",
        "the segments of the second group take any value",
        controller,
        wraps("logic.check_setting", _checks_first_group),
    ),
)
