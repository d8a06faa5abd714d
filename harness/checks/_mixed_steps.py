"""For checks that mix many operations on a port that a ladder drives, to find what one leaves behind for the next."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from harness.catalog.kv_control import Change, Register
from harness.checks._declare import PROFILE
from harness.drivers.host_link._control_registers import ControlRegisters
from harness.errors import DeviceFault

_Kind = TypeVar("_Kind")
_SHOWN_STEPS = 3


def in_every_order(kinds: Sequence[_Kind], probe: _Kind) -> list[_Kind]:
    """Each kind straight after each. The smoke profile has time only for the probe after each of the others."""
    if PROFILE.get() == "smoke":
        return [each for kind in kinds if kind != probe for each in (kind, probe)]
    order = []
    for at, first in enumerate(kinds):
        order += [first, *(each for second in kinds[at + 1 :] for each in (first, second))]
    return [*order, kinds[0]]


class Trail:
    """Adds the last steps to a failure, since its cause may lie in one before the step that failed."""

    def __init__(self) -> None:
        self._steps: deque[str] = deque(maxlen=_SHOWN_STEPS)

    @contextmanager
    def step(self, what: str) -> Iterator[None]:
        self._steps.append(what)
        try:
            yield
        except DeviceFault as fault:
            fault.args = (f"{fault}\n  steps     " + "\n  then      ".join(self._steps),)
            raise


def expect_all(control_registers: ControlRegisters, values: Mapping[Register, int], when: str) -> None:
    """Relays or words, in one request."""
    for (register, right), found in zip(values.items(), control_registers.get_all(list(values)), strict=True):
        if found != right:
            raise control_registers.wrong(register, found, [right], when)


def row(first: Register, values: Sequence[int], label: str) -> dict[Register, int]:
    return {Register(first.prefix, first.number + at, label): value for at, value in enumerate(values)}


def set_together(control_registers: ControlRegisters, relays: Mapping[Register, int]) -> None:
    """Relays of one channel, in one write and so in one scan. Those between them get the value that they hold."""
    first, last = (pick(relays, key=lambda each: each.number) for pick in (min, max))
    count = last.number - first.number + 1
    values = control_registers.read(first, count) if count > len(relays) else [0] * count
    for relay, value in relays.items():
        values[relay.number - first.number] = value
    control_registers.set(first, values)


def expect_served_together(control_registers: ControlRegisters, answers: Mapping[Change, Register]) -> None:
    """Raises the requests in one scan and drops them in turn. Each answer must stand until its own request falls."""
    set_together(control_registers, {change.request: 1 for change in answers})
    for relay in answers.values():
        control_registers.wait_for(relay, 1, "after its request rose in one scan with another")
    standing = dict.fromkeys(answers.values(), 1)
    for change, relay in answers.items():
        control_registers.set(change.request, 0)
        control_registers.wait_for(relay, 0, f"after its {change.request.label} fell")
        del standing[relay]
        expect_all(control_registers, standing, f"after only the {change.request.label} fell")
