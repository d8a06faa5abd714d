"""Defects in how a device of a model file saves its values, and in its busy time."""

from collections.abc import Callable
from typing import Any

from harness.catalog._valid_values import ends, is_valid
from harness.catalog.memory import Hazard
from harness.catalog.modbus import Parameter
from harness.protocols.modbus import EXCEPTION_FLAG, Function, Outcome, Request, Table, written_span
from harness.sim.defects._model_file_fits import changeable
from harness.sim.defects._parameter_patches import bounded_parameters, can_change, keeps_refused
from harness.sim.defects._slave_patches import at_boot
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Fits, Sound, around, wraps
from harness.sim.devices._modbus_slave import SlaveLogic
from harness.testbed.endpoints import Endpoint


def _cycles_a_bounded(port: Endpoint) -> bool:
    return (
        any(each.stored for each in bounded_parameters(port))
        and bool(port.device.power)
        and port.permissions.allows(Hazard.POWER)
    )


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


def _may_cycle(port: Endpoint) -> object:
    return port.device.power and port.permissions.allows(Hazard.POWER)


def _is_stored_signed_byte(parameter: Parameter) -> bool:
    if not (parameter.stored and parameter.type.name == "s16"):
        return False
    low, high = ends(parameter)
    return bool(-128 <= low < 0 and high < 128)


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


def _saves_before_checking(port: Any) -> None:
    saved: dict[Parameter, list[int]] = {}
    keeps_refused(port, saved)
    at_boot(port, lambda: port.logic.words.update({each: it for each, it in saved.items() if each.stored}))


def _saves(condition: Callable[[Parameter], object]) -> Fits:
    return lambda port: bool(port.device.power) and can_change(lambda it: it.stored and condition(it))(port)


def _is_single(parameter: Parameter) -> bool:
    return parameter.table is Table.HOLDING and parameter.type.width == 1


def _saves_by_both_functions(port: Endpoint) -> bool:
    return bool(_saves(_is_single)(port)) and port.profile.functions.issuperset((0x06, 0x10))


def _saves_high_word(port: Any, sound: Sound) -> None:
    sound()
    for parameter, words in port.logic.words.items():
        if parameter.stored and parameter.type.is_float:
            high = len(words) - 1 if parameter.low_first else 0
            cut = [word if at == high else 0 for at, word in enumerate(words)]
            if is_valid(parameter, parameter.decode(cut)):
                port.logic.words[parameter] = cut


def _saves_text_without_end(port: Any) -> None:
    logic = port.logic
    saved = {each: list(words) for each, words in logic.words.items() if each.stored and each.type.is_text}

    def apply(sound: Sound, parameter: Parameter, words: list[int]) -> None:
        sound(parameter, words)
        if parameter in saved:
            saved[parameter] = [new or old for new, old in zip(words, saved[parameter], strict=True)]

    around(logic, "apply", apply)
    around(logic, "reset", lambda sound: (sound(), logic.words.update(saved)))


def _saves_only_by_06(port: Any) -> None:
    logic = port.logic
    saved = {each: words for each, words in logic.words.items() if each.stored and _is_single(each)}

    def execute(sound: Sound, request: Request) -> bytes:
        answer: bytes = sound(request)
        if request.function == Function.WRITE_REGISTER:
            parameter = logic.table.at(int.from_bytes(request.pdu[1:3], "big"))
            if parameter in saved:
                saved[parameter] = logic.words[parameter]
        return answer

    around(logic, "execute", execute)
    around(logic, "reset", lambda sound: (sound(), logic.words.update(saved)))


DEFECTS = (
    Defect(
        "busy-write-stored",
        "a write that gets exception 06 is stored all the same",
        lambda port: changeable(port) and port.profile.busy_seconds,
        wraps("logic.respond", _stores_while_busy),
    ),
    Defect(
        "write-back-not-saved",
        "a stored value that is changed and changed back has the changed value after a power cycle",
        lambda port: port.device.power and can_change(lambda it: it.stored)(port),
        _spares_eeprom_by_boot_copy,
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
        lambda port: _may_cycle(port) and can_change(_is_stored_signed_byte)(port),
        wraps("logic.reset", _loads_byte_unsigned),
    ),
    Defect(
        "polling-keeps-it-busy",
        "each request that gets exception 06 starts the busy time again",
        serial(lambda port: changeable(port) and port.profile.busy_seconds >= 30 * port.bus.character_time > 0),
        wraps("logic.respond", _each_request_restarts_wait),
    ),
    Defect(
        "register-saved-before-checked",
        "a wrong value is not taken, and is there after a power cycle",
        _cycles_a_bounded,
        _saves_before_checking,
    ),
    Defect(
        "saved-float-loses-low-word",
        "a stored float has only its high word after a power cycle",
        _saves(lambda it: it.type.is_float),
        wraps("logic.reset", _saves_high_word),
    ),
    Defect(
        "saved-text-regains-tail",
        "a text is saved without its padding, so a longer old one shows behind it after a power cycle",
        _saves(lambda it: it.type.is_text and it.type.width > 1),
        _saves_text_without_end,
    ),
    Defect(
        "block-write-not-saved",
        "a stored value of one register survives a power cycle if 06H wrote it, and not if 10H did",
        _saves_by_both_functions,
        _saves_only_by_06,
    ),
)
