"""Slips in a KV Nano's slave settings, a KCE's parameters, and the registers of a model file."""

from collections.abc import Callable, Sequence
from typing import Any

from harness.catalog.kv_control import Change, Setting, Slave
from harness.catalog.modbus import Access, Parameter
from harness.protocols.modbus import BROADCAST, EXCEPTION_FLAG, Function, Outcome, Table, written_span
from harness.sim.defects._fresh_modbus_1 import at_boot
from harness.sim.defects._model_file_fits import changeable
from harness.sim.defects._regressions_modbus import _kce
from harness.sim.defects.defect import Defect, Fits, Sound, around, wraps
from harness.sim.defects.kv_modbus import slave
from harness.sim.defects.modbus_patches import kv
from harness.sim.devices._modbus_slave import Refusal, SlaveLogic
from harness.sim.ports._kv_slave import KvSlavePort


def _counts_every_broadcast(port: KvSlavePort, sound: Sound, station: int, pdu: bytes) -> None:
    before = port.logic.events
    sound(station, pdu)
    if station == BROADCAST and port.station and written_span(pdu) and pdu[0] != Function.READ_WRITE:
        port.logic.events = min(before + 1, 0xFFFF)
        port.show_events()


def _sub_function_in_a_byte(_: KvSlavePort, sound: Sound, pdu: bytes) -> bytes:
    if pdu[0] != Function.DIAGNOSTICS or len(pdu) < 3:
        return bytes(sound(pdu))
    answer: bytes = sound(pdu[:1] + b"\0" + pdu[2:])
    return answer if answer[0] & EXCEPTION_FLAG else pdu


def _copies_at_end_of_scan(port: KvSlavePort, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    if port.device.running:
        sound(table, address, values)


def _zero_keeps_delay(port: KvSlavePort, sound: Sound, change: Change) -> object:
    delay: Setting = Slave.SEND_DELAY
    before = port.relays.applied[delay]
    result = sound(change)
    if not port.relays.get(delay.wanted):
        port.relays.show(delay, before)
    return result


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


def _live_only_at_start(port: Any, sound: Sound, table: Table, address: int, count: int) -> list[int]:
    values: list[int] = sound(table, address, count)
    names = [port.logic.parameters[at].name for at in range(address, address + count)]
    if names[0] in ("SET", "TIMR"):
        return values
    return [0 if name in ("SET", "TIMR") else value for name, value in zip(names, values, strict=True)]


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


def _can_change(condition: Callable[[Parameter], object]) -> Fits:
    return lambda port: any(map(condition, changeable(port)))


def _stores_while_busy(port: Any, sound: Sound, pdu: bytes) -> bytes:
    answer: bytes = sound(pdu)
    if answer == bytes([pdu[0] | EXCEPTION_FLAG, Outcome.DEVICE_BUSY.value]) and written_span(pdu):
        SlaveLogic.respond(port.logic, pdu)
    return answer


def _spares_eeprom_by_boot_copy(port: Any) -> None:
    """It skips the EEPROM when the value equals the one that it read from there at power-on."""
    logic = port.logic
    eeprom = {parameter: words for parameter, words in logic.words.items() if parameter.stored}
    at_power_on = dict(eeprom)

    def apply(sound: Sound, parameter: Parameter, words: list[int]) -> None:
        sound(parameter, words)
        if parameter.stored and words != at_power_on[parameter]:
            eeprom[parameter] = words

    around(logic, "apply", apply)
    at_boot(port, lambda: (logic.words.update(eeprom), at_power_on.update(eeprom)))


def _terminates_text(_: object, sound: Sound, parameter: Parameter, words: list[int]) -> None:
    sound(parameter, [*words[:-1], words[-1] & 0xFF00] if parameter.type.is_text else words)


DEFECTS = [
    Defect(
        "refused-broadcast-counted",
        "a broadcast write that it refuses counts as an event",
        kv,
        wraps("receive", _counts_every_broadcast),
    ),
    Defect(
        "sub-function-low-byte",
        "08H reads only the low byte of its sub-function, so 010AH clears the counter",
        kv,
        wraps("logic.respond", _sub_function_in_a_byte),
    ),
    Defect(
        "writes-lost-in-prog",
        "in PROG mode a write is confirmed and not stored",
        slave,
        wraps("logic.store", _copies_at_end_of_scan),
    ),
    Defect(
        "send-delay-never-back-to-0",
        "a send delay of 0 is taken for no change",
        slave,
        wraps("relays.take_settings", _zero_keeps_delay),
    ),
    Defect("block-checks-first-value", "10H checks the range of its first value only", _kce, _checks_first_of_block),
    Defect("limits-read-at-boot", "set points obey the PVLO and PVHI of the last power-on", _kce, _limits_from_boot),
    Defect(
        "progress-zero-in-a-block",
        "SET and TIMR are 0 in a read that starts below them",
        _kce,
        wraps("logic.load", _live_only_at_start),
    ),
    Defect(
        "refused-value-stored-later",
        "a refused value is stored with the next sound write to another parameter",
        _kce,
        _refused_value_stays_staged,
    ),
    Defect(
        "busy-write-stored",
        "a write that gets exception 06 is stored all the same",
        lambda port: changeable(port) and port.profile.busy_seconds,
        wraps("logic.respond", _stores_while_busy),
    ),
    Defect(
        "write-back-not-saved",
        "a stored value that is changed and changed back has the changed value after a power cycle",
        lambda port: port.device.power and _can_change(lambda it: it.stored)(port),
        _spares_eeprom_by_boot_copy,
    ),
    Defect(
        "full-text-loses-last",
        "a text that fills its registers loses its last character to a NUL",
        _can_change(lambda it: it.type.is_text),
        wraps("logic.apply", _terminates_text),
    ),
]
