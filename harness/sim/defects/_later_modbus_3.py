"""Slips in how a device of a model file checks, stores and shows its registers."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from harness.catalog._valid_values import ends, is_valid
from harness.catalog.memory import Hazard
from harness.catalog.modbus import Access, Parameter
from harness.protocols.modbus import EXCEPTION_FLAG, Function, Outcome, Span, Table
from harness.sim.defects._fresh_modbus_1 import at_boot
from harness.sim.defects._fresh_modbus_3 import _can_change
from harness.sim.defects._model_file_fits import changeable
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.testbed.endpoints import Endpoint


def _may_cycle(port: Endpoint) -> object:
    return port.device.power and port.permissions.allows(Hazard.POWER)


def _is_positive_float(parameter: Parameter) -> bool:
    return parameter.type.is_float and parameter.access is Access.READ_WRITE and ends(parameter)[0] >= 0


def _ends_differ_in_both_words(parameter: Parameter) -> bool:
    """Whether its highest value's first word and its lowest value's second make a value out of range."""
    if parameter.type.is_text or parameter.type.width != 2:
        return False
    low, high = map(parameter.encode, ends(parameter))
    return not is_valid(parameter, parameter.decode([high[0], low[1]]))


def _is_stored_signed_byte(parameter: Parameter) -> bool:
    if not (parameter.stored and parameter.type.name == "s16"):
        return False
    low, high = ends(parameter)
    return bool(-128 <= low < 0 and high < 128)


def _has_writable_neighbours(port: Endpoint) -> bool:
    ordered = sorted((it for it in changeable(port) if it.table is Table.HOLDING), key=lambda it: it.address)
    return any(
        one.span.addresses.stop == other.address
        and Function.WRITE_REGISTERS
        in port.profile.write_functions(Span(Table.HOLDING, one.address, one.type.width + other.type.width))
        for one, other in pairwise(ordered)
    )


def _checks_after_each_word(port: Any, sound: Sound, parameter: Parameter, words: list[int]) -> object:
    if parameter.type.width == 2 and not parameter.type.is_text:
        sound(parameter, [words[0], port.logic.words[parameter][1]])
    return sound(parameter, words)


def _checks_float_without_sign(_: object, sound: Sound, parameter: Parameter, words: list[int]) -> object:
    """It compares the exponent and the fraction as a whole number."""
    value: Any = parameter.decode(words)
    return words if _is_positive_float(parameter) and is_valid(parameter, -value) else sound(parameter, words)


def _returns_after_first_value(port: Any) -> None:
    applied: list[Parameter] = []

    def store(sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
        applied.clear()
        sound(table, address, values)

    def apply(sound: Sound, parameter: Parameter, words: list[int]) -> None:
        if not applied:
            sound(parameter, words)
        applied.append(parameter)

    around(port.logic, "store", store)
    around(port.logic, "apply", apply)


def _remembers_one_change(port: Any) -> None:
    """It saves when the power fails, and has one variable for which register has changed."""
    logic = port.logic
    eeprom = {parameter: words for parameter, words in logic.words.items() if parameter.stored}
    changed: list[Parameter] = []

    def apply(sound: Sound, parameter: Parameter, words: list[int]) -> None:
        sound(parameter, words)
        if parameter.stored:
            changed[:] = [parameter]

    def load_saved() -> None:
        eeprom.update({parameter: logic.words[parameter] for parameter in changed})
        logic.words.update(eeprom)

    around(logic, "apply", apply)
    at_boot(port, load_saved)


def _loads_byte_unsigned(port: Any, sound: Sound) -> None:
    sound()
    for parameter in filter(_is_stored_signed_byte, port.logic.words):
        port.logic.words[parameter] = [port.logic.words[parameter][0] & 0xFF]


def _each_request_restarts_wait(port: Any, sound: Sound, pdu: bytes) -> bytes:
    """It saves once the line has been quiet, and is busy until then."""
    answer: bytes = sound(pdu)
    if answer == bytes([pdu[0] | EXCEPTION_FLAG, Outcome.DEVICE_BUSY.value]):
        port.logic._busy_until = port.timeline.time + port.logic.busy_seconds
    return answer


def _copies_from_start_of_value(port: Any, sound: Sound, table: Table, address: int, count: int) -> list[int]:
    values: list[int] = sound(table, address, count)
    whole = port.logic.profile.value_at(table, address)
    inside = min(count, whole.stop - address)
    return [*sound(table, whole.start, inside), *values[inside:]]


DEFECTS = [
    Defect(
        "range-checked-after-each-word",
        "a valid value of two words is refused if its first word and the old second one are out of range",
        _can_change(_ends_differ_in_both_words),
        wraps("logic.check_setting", _checks_after_each_word),
    ),
    Defect(
        "float-sign-unchecked",
        "a float takes the negative of any valid value",
        _can_change(_is_positive_float),
        wraps("logic.check_setting", _checks_float_without_sign),
    ),
    Defect(
        "block-stores-first-value-only",
        "a write of several registers of the list is confirmed, and only the first is stored",
        _has_writable_neighbours,
        _returns_after_first_value,
    ),
    Defect(
        "only-last-change-saved",
        "of several stored values that were changed, only the last survives a power cycle",
        lambda port: _may_cycle(port) and sum(it.stored for it in changeable(port)) > 1,
        _remembers_one_change,
    ),
    Defect(
        "saved-byte-loses-sign",
        "a small negative stored value is 256 higher after a power cycle",
        lambda port: _may_cycle(port) and _can_change(_is_stored_signed_byte)(port),
        wraps("logic.reset", _loads_byte_unsigned),
    ),
    Defect(
        "polling-keeps-it-busy",
        "each request that gets exception 06 starts the busy time again",
        serial(lambda port: changeable(port) and port.profile.busy_seconds >= 30 * port.bus.character_time > 0),
        wraps("logic.respond", _each_request_restarts_wait),
    ),
    Defect(
        "read-inside-value-shows-its-start",
        "a read that starts inside a value of several words gets that value's first words",
        lambda port: _can_change(lambda it: it.type.width > 1)(port) and not port.profile.whole_values,
        wraps("logic.load", _copies_from_start_of_value),
    ),
]
