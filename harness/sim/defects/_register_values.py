"""Defects in how a device of a model file checks and shows its values, singly or in a block."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from harness.catalog._valid_values import ends, is_valid
from harness.catalog.modbus import Access, Parameter
from harness.protocols.modbus import Function, Span, Table
from harness.sim.defects._model_file_fits import changeable
from harness.sim.defects._parameter_patches import bounded_parameters, can_change, keeps_refused
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.testbed.endpoints import Endpoint


def _has_writable_neighbours(port: Endpoint) -> bool:
    ordered = sorted((it for it in changeable(port) if it.table is Table.HOLDING), key=lambda it: it.address)
    return any(
        one.span.addresses.stop == other.address
        and Function.WRITE_REGISTERS
        in port.profile.write_functions(Span(Table.HOLDING, one.address, one.type.width + other.type.width))
        for one, other in pairwise(ordered)
    )


def _has_bounded_pair(port: Endpoint) -> bool:
    """Two neighbours with ranges that one block can hold, and that no other check wears out first."""
    most = (
        min(port.profile.write_limit(Table.HOLDING), port.profile.read_limit(Table.HOLDING))
        if bounded_parameters(port)
        else 0
    )
    return any(
        second.address == first.span.addresses.stop and first.type.width + second.type.width <= most
        for first, second in zip(bounded_parameters(port), bounded_parameters(port)[1:], strict=False)
    )


def _terminates_text(_: object, sound: Sound, parameter: Parameter, words: list[int]) -> None:
    sound(parameter, [*words[:-1], words[-1] & 0xFF00] if parameter.type.is_text else words)


def _is_positive_float(parameter: Parameter) -> bool:
    return parameter.type.is_float and parameter.access is Access.READ_WRITE and ends(parameter)[0] >= 0


def _ends_differ_in_both_words(parameter: Parameter) -> bool:
    """Whether its highest value's first word and its lowest value's second make a value out of range."""
    if parameter.type.is_text or parameter.type.width != 2:
        return False
    low, high = map(parameter.encode, ends(parameter))
    return not is_valid(parameter, parameter.decode([high[0], low[1]]))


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


def _copies_from_start_of_value(port: Any, sound: Sound, table: Table, address: int, count: int) -> list[int]:
    values: list[int] = sound(table, address, count)
    whole = port.logic.profile.value_at(table, address)
    inside = min(count, whole.stop - address)
    return [*sound(table, whole.start, inside), *values[inside:]]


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


def _commits_refused_later(port: Any) -> None:
    """The working copy is dropped by a read, so only a write that comes straight after shows it."""
    staged: dict[Parameter, list[int]] = {}

    def apply(sound: Sound, parameter: Parameter, words: list[int]) -> None:
        sound(parameter, words)
        port.logic.words.update({each: it for each, it in staged.items() if each is not parameter})

    keeps_refused(port, staged)
    around(port.logic, "apply", apply)
    around(port.logic, "shown", lambda sound, parameter: (staged.pop(parameter, None), sound(parameter))[1])


def _has_whole_top(parameter: Parameter) -> bool:
    return parameter.type.is_float and 0 < (top := ends(parameter)[1]) < 1e6 and top == int(top)


def _checks_whole_part(_: Any, sound: Sound, parameter: Parameter, words: list[int]) -> Any:
    value: Any = parameter.decode(words)
    if _has_whole_top(parameter) and math.isfinite(value) and int(value) == ends(parameter)[1]:
        return words
    return sound(parameter, words)


DEFECTS = (
    Defect(
        "full-text-loses-last",
        "a text that fills its registers loses its last character to a NUL",
        can_change(lambda it: it.type.is_text),
        wraps("logic.apply", _terminates_text),
    ),
    Defect(
        "range-checked-after-each-word",
        "a valid value of two words is refused if its first word and the old second one are out of range",
        can_change(_ends_differ_in_both_words),
        wraps("logic.check_setting", _checks_after_each_word),
    ),
    Defect(
        "float-sign-unchecked",
        "a float takes the negative of any valid value",
        can_change(_is_positive_float),
        wraps("logic.check_setting", _checks_float_without_sign),
    ),
    Defect(
        "block-stores-first-value-only",
        "a write of several registers of the list is confirmed, and only the first is stored",
        _has_writable_neighbours,
        _returns_after_first_value,
    ),
    Defect(
        "read-inside-value-shows-its-start",
        "a read that starts inside a value of several words gets that value's first words",
        lambda port: can_change(lambda it: it.type.width > 1)(port) and not port.profile.whole_values,
        wraps("logic.load", _copies_from_start_of_value),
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
        "float-top-checked-as-integer",
        "a float is cut to an integer for its upper limit, so a fraction above it is taken",
        can_change(_has_whole_top),
        wraps("logic.check_setting", _checks_whole_part),
    ),
)
