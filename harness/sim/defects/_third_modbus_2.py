"""Slips in how a controller, or a device of a model file, checks and saves its values."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from harness.catalog._valid_values import ends, is_valid
from harness.catalog.modbus import Parameter
from harness.protocols.modbus import Function, Outcome, Request, Table
from harness.sim.defects._model_file_fits import changeable
from harness.sim.defects.defect import Defect, Fits, Sound, around, wraps
from harness.sim.defects.modbus_patches import controller
from harness.sim.devices._modbus_slave import Refusal
from harness.testbed.endpoints import Endpoint


def _powered_controller(port: Endpoint) -> bool:
    return controller(port) and bool(port.device.power and port.device.power.keeps_parameters)


def _saves(condition: Callable[[Parameter], object]) -> Fits:
    return lambda port: bool(port.device.power) and any(it.stored and condition(it) for it in changeable(port))


def _is_single(parameter: Parameter) -> bool:
    return parameter.table is Table.HOLDING and parameter.type.width == 1


def _saves_by_both_functions(port: Endpoint) -> bool:
    return bool(_saves(_is_single)(port)) and port.profile.functions.issuperset((0x06, 0x10))


def _has_whole_top(parameter: Parameter) -> bool:
    return parameter.type.is_float and 0 < (top := ends(parameter)[1]) < 1e6 and top == int(top)


def _block_unsigned(_: Any, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    if len(values) > 1 and max(values) >= 0x8000:
        raise Refusal(Outcome.ILLEGAL_VALUE)
    sound(table, address, values)


def _saves_first_group(port: Any) -> None:
    values = port.logic.values
    factory = {key: value for key, value in values.items() if key[1] == 2}
    around(port.logic, "reset", lambda sound: (sound(), values.update(factory)))


def _checks_first_group(port: Any, sound: Sound, parameter: Parameter, value: int) -> None:
    if port.logic.key(parameter)[1] != 2:
        sound(parameter, value)


def _checks_whole_part(_: Any, sound: Sound, parameter: Parameter, words: list[int]) -> Any:
    value: Any = parameter.decode(words)
    if _has_whole_top(parameter) and math.isfinite(value) and int(value) == ends(parameter)[1]:
        return words
    return sound(parameter, words)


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
        "block-values-unsigned",
        "10H of several parameters refuses a negative value that 06H takes",
        controller,
        wraps("logic.store", _block_unsigned),
    ),
    Defect("second-group-not-saved", "power-off loses the second group", _powered_controller, _saves_first_group),
    Defect(
        "second-group-unchecked",
        "the segments of the second group take any value",
        controller,
        wraps("logic.check_setting", _checks_first_group),
    ),
    Defect(
        "float-top-checked-as-integer",
        "a float is cut to an integer for its upper limit, so a fraction above it is taken",
        lambda port: any(map(_has_whole_top, changeable(port))),
        wraps("logic.check_setting", _checks_whole_part),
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
