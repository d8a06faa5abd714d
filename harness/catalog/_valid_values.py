"""Which values a register takes, which lie just outside them, and when two count as the same."""

import math
from contextlib import suppress
from itertools import pairwise
from typing import Any

from harness.catalog._value_types import Interval
from harness.catalog.modbus import Access, Parameter

_ROUNDING, _LEAST_ROUNDING = 1e-4, 1e-6  # firmware may keep a float in fewer digits, or as a scaled integer
_PADDING = " \xff"  # beside NUL, at which a text ends
_MOST_SHOWN = 12
_SMALLEST_NORMAL = {"f32": 2.0**-126, "f64": 2.0**-1022}
_EVERYDAY = (1e-6, 1e12)  # the sizes of what is measured or set


def ends(parameter: Parameter) -> tuple[Any, Any]:
    """Its lowest and its highest value. Not for text."""
    values = parameter.values or parameter.type.values
    assert values is not None
    if isinstance(values, Interval):
        return values.low, values.high
    return (values[0], values[-1]) if isinstance(values, range) else (min(values), max(values))


def is_same(parameter: Parameter, written: Any, found: Any) -> bool:
    """Whether `found` is what a sound device may make of `written`: it may round a float, and pad a text."""
    if parameter.type.is_text:
        return bool(written.rstrip(_PADDING) == found.rstrip(_PADDING))
    return bool(abs(written - found) <= _rounding(parameter, written))


def nearest_valid(parameter: Parameter, value: Any) -> Any:
    if isinstance(parameter.values, tuple):
        return min(parameter.values, key=lambda each: abs(each - value))
    low, high = ends(parameter)
    return max(low, min(value, high))


def is_valid(parameter: Parameter, value: Any) -> bool:
    if parameter.type.is_text:
        return not isinstance(parameter.values, tuple) or any(is_same(parameter, it, value) for it in parameter.values)
    return math.isfinite(value) and is_same(parameter, nearest_valid(parameter, value), value)


def looks_swapped(parameter: Parameter, value: Any) -> bool:
    """A round float with its words swapped is nearly 0, and so inside most ranges."""
    if not (parameter.type.is_float and 0 < abs(value) < _SMALLEST_NORMAL[parameter.type.name]):
        return False
    swapped: Any = parameter.decode(parameter.encode(value)[::-1])
    return is_valid(parameter, swapped) and _EVERYDAY[0] < abs(swapped) < _EVERYDAY[1]


def is_just_outside(parameter: Parameter, value: Any) -> bool:
    if parameter.type.is_text or not math.isfinite(value) or is_valid(parameter, value):
        return False
    nearest = nearest_valid(parameter, value)
    return bool(abs(value - nearest) <= 1.5 * _step(parameter, nearest))


def is_clamp(parameter: Parameter, outside: Any, found: Any) -> bool:
    """Whether `found` is the valid value next to `outside`, on either side."""
    values = parameter.values if isinstance(parameter.values, tuple) else ends(parameter)
    below = max((each for each in values if each < outside), default=None)
    above = min((each for each in values if each > outside), default=None)
    return any(each is not None and is_same(parameter, each, found) for each in (below, above))


def just_outside(parameter: Parameter) -> dict[str, Any]:
    """By place, "above", "below" and "between" its values, those that its type can hold."""
    if parameter.type.is_text:
        return {}
    low, high = ends(parameter)
    listed = sorted(parameter.values)[:-1] if isinstance(parameter.values, tuple) else []
    found: dict[str, Any] = {}
    for place, valid, sign in (("above", high, 1), ("below", low, -1), *(("between", each, 1) for each in listed)):
        for share in (0.5, 1) if parameter.type.is_float else (1,):  # half a step shows a check of the whole part
            with suppress(ValueError):
                value = parameter.decode(parameter.encode(valid + sign * share * _step(parameter, valid)))
                if is_just_outside(parameter, value):
                    found.setdefault(place, value)
    return found


def another_valid(parameter: Parameter, present: Any) -> Any:
    """A value near the present one, so that the device is disturbed little. None if it takes no other."""
    values = parameter.values
    if parameter.type.is_text:
        stem = present.rstrip(_PADDING)[:-1]
        texts = values if isinstance(values, tuple) else (stem + "1", stem + "2")
        return next((each for each in texts if not is_same(parameter, each, present)), None)
    present = present if math.isfinite(present) else 0
    step = max(1, round(4 * _rounding(parameter, present)))
    near = values if isinstance(values, tuple) else (round(present) + step, round(present) - step, *ends(parameter))
    low, high = ends(parameter)
    others = (it for it in near if low <= it <= high and abs(it - present) > 2 * _rounding(parameter, it))
    return min(others, key=lambda each: abs(each - present), default=None)


def takes_any_word(parameter: Parameter) -> bool:
    """Whether it is one bit or word, and every pattern of its bits is valid."""
    return parameter.type.width == 1 and not parameter.type.is_text and parameter.values == parameter.type.values


def is_plain(parameter: Parameter) -> bool:
    """Whether it is as good as a PLC's memory: it keeps any value, and does not wear."""
    is_steady = not (parameter.live or parameter.wears)
    return parameter.access is Access.READ_WRITE and is_steady and takes_any_word(parameter)


def valid_text(parameter: Parameter) -> str:
    """As in "it takes 1 to 3600"."""
    if isinstance(values := parameter.values, tuple):
        return ", ".join(map(parameter.show, values[:_MOST_SHOWN])) + ", ..." * (len(values) > _MOST_SHOWN)
    if parameter.type.is_text:
        return f"a text of up to {2 * parameter.type.width} characters"
    return " to ".join(map(parameter.show, ends(parameter)))


def _spacing(parameter: Parameter) -> float:
    """How far apart its ends lie, or the closest two of its listed values."""
    points = sorted(set(parameter.values if isinstance(parameter.values, tuple) else ends(parameter)))
    return float(min((upper - lower for lower, upper in pairwise(points)), default=math.inf))


def _rounding(parameter: Parameter, value: float) -> float:
    if not parameter.type.is_float:
        return 0
    return min(max(_ROUNDING * abs(value), _LEAST_ROUNDING), _spacing(parameter) / 100)


def _step(parameter: Parameter, value: float) -> float:
    """The least that takes a value out of its range beyond doubt."""
    if not parameter.type.is_float:
        return 1
    share = _spacing(parameter) / (2 if isinstance(parameter.values, tuple) else 10)
    return max(min(1.0, share), 2 * _rounding(parameter, value))
