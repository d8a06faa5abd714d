"""Cases and assertions for the checks that each register of a model file gets."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from harness.catalog._valid_values import is_same, is_valid, looks_swapped, valid_text
from harness.catalog.hardware import Mode
from harness.catalog.modbus import Access, Parameter
from harness.checks.expect import expect_silence
from harness.drivers.modbus._named import NamedSlave
from harness.drivers.modbus._registers import RegisterSlave
from harness.protocols.modbus import BROADCAST, Outcome, Request
from harness.testbed.endpoints import Endpoint

# A model file does not say how a write is refused, and firmware uses each of these.
REFUSALS = (Outcome.ILLEGAL_VALUE, Outcome.ILLEGAL_ADDRESS, Outcome.DEVICE_FAILURE)
_TURNAROUND = 0.2  # Modbus serial line guide 2.4.1


@lru_cache(maxsize=64)
def labels(port: Endpoint) -> Mapping[Parameter, str]:
    """What stands for each register in the ids of checks: its name, with a hyphen for what an id cannot hold."""
    table = port.profile.registers if port.port.mode is Mode.MODBUS_SLAVE else None
    plain = {each: re.sub(r"[^\w.%+]+", "-", each.name).strip("-.") for each in (table.parameters if table else ())}
    taken = Counter(label.casefold() for label in plain.values())
    return {
        each: label if label and taken[label.casefold()] == 1 else f"{label}@{each.table}-{each.address}"
        for each, label in plain.items()
    }


def registers(condition: Callable[[Parameter], object]) -> Callable[[Endpoint], dict[str, Parameter]]:
    """Cases for the registers that meet the condition. A command is in none."""
    return lambda port: {
        label: each for each, label in labels(port).items() if each.access is not Access.COMMAND and condition(each)
    }


def is_written(register: Parameter) -> bool:
    return register.access is Access.READ_WRITE


def expect_valid(device: RegisterSlave, register: Parameter, words: Sequence[int]) -> None:
    """Requires that words which were just read are a value of its type and range."""
    value, swapped = register.decode(words), register.decode(words[::-1])
    swap_helps = register.type.width > 1 and not register.type.is_text and is_valid(register, swapped)
    if isinstance(value, str) and re.search(r"[\x01-\x08\x0b\x0c\x0e-\x1f]", value):
        wrong = "which is no text"
    elif isinstance(value, float) and not math.isfinite(value):
        wrong = "which is no number"
    elif not is_valid(register, value):
        wrong = f"outside its range; it takes {valid_text(register)}"
    elif looks_swapped(register, value):
        wrong = "which is too small to be meant"
    else:
        return
    orders = ("high-first", "low-first")
    hint = (
        f"; with its words swapped it is {register.show(swapped)}, so the word order may be "
        f"{orders[not register.low_first]}, not {orders[register.low_first]}"
    )
    raise device.fault(f"reports {register.name} = {register.show(value)}, {wrong}{hint * swap_helps}")


def expect_held(device: RegisterSlave, register: Parameter, value: Any, when: str) -> None:
    """Reads a register and requires `value`. A live one need only be valid."""
    words = device.words_of([register])[register]
    if register.live:
        expect_valid(device, register, words)
    elif not is_same(register, value, found := register.decode(words)):
        raise device.wrong_value(f"holds {register.name} = {register.show(found)}, not {register.show(value)}, {when}")


def broadcast(device: NamedSlave, request: Request) -> None:
    """Returns when the slaves have had the time to carry it out."""
    expect_silence(device, request, "a broadcast write of a value out of range", station=BROADCAST)
    device.line.hold(_TURNAROUND)
