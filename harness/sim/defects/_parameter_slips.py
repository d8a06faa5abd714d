"""Slips on the less usual ways by which a value reaches a KCE's parameter, or a register of a model file."""

from collections.abc import Callable, Sequence
from typing import Any

from harness.catalog._valid_values import is_valid, just_outside
from harness.catalog.memory import Hazard
from harness.catalog.modbus import Access, Command, Parameter
from harness.protocols.modbus import BROADCAST, Function, Table
from harness.sim.defects._fresh_modbus_1 import at_boot
from harness.sim.defects._model_file_fits import changeable, is_alone, or_writes
from harness.sim.defects._regressions_modbus import _kce
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Patch, Sound, around, wraps
from harness.testbed.endpoints import Endpoint


def _during(is_it: Callable[[bytes], object], method: str, instead: Callable[..., Any]) -> Patch:
    """Replaces a method of the logic, only while it responds to such a request."""

    def patch(port: Any) -> None:
        requests = [b"\0"]
        around(port.logic, "respond", lambda sound, pdu: requests.__setitem__(0, pdu) or sound(pdu))
        around(port.logic, method, lambda sound, *it: instead(port, sound, *it) if is_it(requests[0]) else sound(*it))

    return patch


def _in_blocks(method: str, instead: Callable[..., Any]) -> Patch:
    return _during(lambda pdu: pdu[0] == Function.WRITE_REGISTERS, method, instead)


def _broadcast_skips_ranges(port: Any) -> None:
    stations = [-1]

    def check(sound: Sound, parameter: Parameter, value: Any) -> Any:
        return value if stations[0] == BROADCAST else sound(parameter, value)

    around(port, "receive", lambda sound, station, pdu: stations.__setitem__(0, station) or sound(station, pdu))
    around(port.logic, "check_setting", check)


def _checks_low_byte(_: object, sound: Sound, parameter: Parameter, value: int) -> None:
    is_small = isinstance(parameter.values, range) and parameter.values[0] == 0 and parameter.values[-1] < 0xFF
    sound(parameter, value & 0xFF if is_small and parameter.name not in ("PRON", "AT") else value)


def _repeats_a_value(_: object, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    sound(table, address, [*values[:-1], values[-2]] if len(values) > 4 and address > 46 else values)


def _in_first_group(port: Any, sound: Sound, parameter: Parameter, value: int) -> None:
    if parameter.banked:
        port.logic.values[parameter.name, 1] = value
    else:
        sound(parameter, value)


def _skips_read_only_check(_: object, sound: Sound, parameter: Parameter, value: int) -> None:
    if parameter.access is not Access.READ_ONLY:
        sound(parameter, value)


def _skip_clears_time(port: Any, sound: Sound, command: int) -> None:
    logic = port.logic
    if command == Command.SKIP and logic.in_programme:
        logic.values[f"TM0{logic.segment % 8 + 1}", logic.segment // 8 + 1] = 0
    sound(command)


def _manual_toggles(port: Any, sound: Sound, command: int) -> None:
    sound(Command.AUTOMATIC if command == Command.MANUAL and port.logic.manual else command)


def _low_limit_lags(port: Any) -> None:
    lowest = port.logic._set_point_range().start

    def check(sound: Sound, parameter: Parameter, value: int) -> None:
        sound(
            parameter,
            max(value, port.logic._set_point_range().start) if parameter.set_point and value >= lowest else value,
        )

    around(port.logic, "check_setting", check)


def _bounded(port: Endpoint) -> list[Parameter]:
    return [each for each in changeable(port) if just_outside(each)]


def _has_bounded_pair(port: Endpoint) -> bool:
    """Two neighbours with ranges that one block can hold, and that no other check wears out first."""
    most = min(port.profile.write_limit(Table.HOLDING), port.profile.read_limit(Table.HOLDING)) if _bounded(port) else 0
    return any(
        second.address == first.span.addresses.stop and first.type.width + second.type.width <= most
        for first, second in zip(_bounded(port), _bounded(port)[1:], strict=False)
    )


def _checks_first_register(port: Any) -> None:
    starts = [0]

    def check(sound: Sound, parameter: Parameter, words: list[int]) -> object:
        return (
            words
            if parameter.address > starts[0] and parameter.access is Access.READ_WRITE
            else sound(parameter, words)
        )

    around(port.logic, "store", lambda sound, table, at, values: starts.__setitem__(0, at) or sound(table, at, values))
    around(port.logic, "check_setting", check)


def _keeps_refused(port: Any, kept: dict[Parameter, list[int]]) -> None:
    """`kept` gets each wrong value, until a sound one replaces it."""

    def check(sound: Sound, parameter: Parameter, words: list[int]) -> object:
        kept.pop(parameter, None)
        if parameter.access is Access.READ_WRITE and not is_valid(parameter, parameter.decode(words)):
            kept[parameter] = words
        return sound(parameter, words)

    around(port.logic, "check_setting", check)


def _commits_refused_later(port: Any) -> None:
    """The working copy is dropped by a read, so only a write that comes straight after shows it."""
    staged: dict[Parameter, list[int]] = {}

    def apply(sound: Sound, parameter: Parameter, words: list[int]) -> None:
        sound(parameter, words)
        port.logic.words.update({each: it for each, it in staged.items() if each is not parameter})

    _keeps_refused(port, staged)
    around(port.logic, "apply", apply)
    around(port.logic, "shown", lambda sound, parameter: (staged.pop(parameter, None), sound(parameter))[1])


def _saves_before_checking(port: Any) -> None:
    saved: dict[Parameter, list[int]] = {}
    _keeps_refused(port, saved)
    at_boot(port, lambda: port.logic.words.update({each: it for each, it in saved.items() if each.stored}))


def _cycles_a_bounded(port: Endpoint) -> bool:
    return (
        any(each.stored for each in _bounded(port))
        and bool(port.device.power)
        and port.permissions.allows(Hazard.POWER)
    )


def _may_write_harmless(port: Endpoint) -> bool:
    table = port.profile.parameters if _kce(port) else None
    return bool(table and port.permissions.allows(*table[table.harmless].hazards))


_broadcasts_a_bounded = or_writes(_may_write_harmless, Function.WRITE_REGISTER, just_outside)

DEFECTS = (
    Defect(
        "broadcast-skips-ranges",
        "a broadcast stores a value that is out of range",
        serial(lambda port: _broadcasts_a_bounded(port) and is_alone(port)),
        _broadcast_skips_ranges,
    ),
    Defect(
        "small-range-checks-low-byte",
        "the range of a small parameter is checked in its low byte only",
        _kce,
        wraps("logic.check_setting", _checks_low_byte),
    ),
    Defect("low-limit-lags", "set points may go down to an earlier PVLO", _kce, _low_limit_lags),
    Defect(
        "long-block-repeats-a-value",
        "10H stores the value before the last in the last place of a long block",
        _kce,
        _in_blocks("store", _repeats_a_value),
    ),
    Defect("block-ignores-group", "10H writes group 1, whatever PRON is", _kce, _in_blocks("apply", _in_first_group)),
    Defect(
        "block-writes-read-only",
        "10H writes a read-only parameter",
        _kce,
        _in_blocks("check_setting", _skips_read_only_check),
    ),
    Defect("block-of-9-taken", "10H takes more than 8 values", _kce, _in_blocks("check_count", lambda *_: None)),
    Defect(
        "skip-clears-segment-time", "skip sets the segment's time to 0", _kce, wraps("logic.obey", _skip_clears_time)
    ),
    Defect(
        "manual-switch-toggles", "a second command 1 ends manual output", _kce, wraps("logic.obey", _manual_toggles)
    ),
    Defect(
        "command-low-byte",
        "only the low byte of a command is read",
        _kce,
        wraps("logic.obey", lambda _, sound, command: sound(command & 0xFF)),
    ),
    Defect(
        "register-block-checks-first",
        "a block write checks the range of its first value only",
        _has_bounded_pair,
        _checks_first_register,
    ),
    Defect(
        "register-refused-stored-later",
        "a wrong value is stored with the next sound write to another register",
        _has_bounded_pair,
        _commits_refused_later,
    ),
    Defect(
        "register-saved-before-checked",
        "a wrong value is not taken, and is there after a power cycle",
        _cycles_a_bounded,
        _saves_before_checking,
    ),
)
