"""Writes that take another way through the firmware: straight after a write, and by broadcast."""

from harness.catalog._valid_values import is_valid, just_outside, valid_text
from harness.catalog.modbus import Subject
from harness.checks import cases, expect_values, only, source
from harness.checks._register_cases import broadcast, is_written, labels
from harness.checks._spare_registers import other_words, spare_span
from harness.checks._writes import room_to_write
from harness.checks.modbus_cases import WRITES
from harness.protocols.modbus import Function, Outcome
from harness.testbed.problems import either


def writes(*among, suits=bool):
    """Those of the functions by which it can write a register that suits."""

    def found(port):
        written = [each for each in labels(port) if is_written(each) and suits(each)]
        codes = {code for each in written for code in port.profile.write_functions(each.span)}
        return {f"{code:02X}H": code for code in among if code in codes}

    return found


def write_twice(device, function, span, first, second, what):
    device.call(device.profile.write_by(function, span, first))
    outcome = device.ask_at_once(again := device.profile.write_by(function, span, second)).outcome
    permitted = (Outcome.ACCEPTED, *[Outcome.DEVICE_BUSY] * bool(device.profile.busy_seconds))
    if outcome not in permitted:
        verb = "did not answer" if outcome is Outcome.SILENCE else f"gave {outcome} to"
        raise device.refusal(again, device.fault(f"{verb} {what}", either(permitted)))
    held = second if outcome is Outcome.ACCEPTED else first
    expect_values(device, span.table, span.address, held, f"after a second write got {outcome}")


@source(Subject.FUNCTIONS)
@cases(function=writes(Function.WRITE_COIL, Function.WRITE_REGISTER, Function.MASK_WRITE))
def test_write_that_equals_the_last_reply_is_answered(device, function):
    span = spare_span(device, function, writes=2)
    held = device.read(span.table, span.address, span.count)  # so nothing needs to go back
    write_twice(device, function, span, held, held, "a write that repeats the one before")


@source(Subject.EXCEPTIONS)
@only(lambda port: labels(port) and port.profile.busy_seconds)
@cases(function=writes(*WRITES))
def test_write_while_busy_is_stored_only_if_accepted(device, function):
    span = spare_span(device, function, writes=3)
    old = device.read(span.table, span.address, span.count)
    write_twice(device, function, span, other_words(device, span, old), old, "a write straight after another")


@source(Subject.BROADCAST)
@cases(function=writes(Function.WRITE_REGISTER, Function.WRITE_REGISTERS, suits=just_outside))
def test_broadcast_keeps_to_the_range(device, function):
    span = room_to_write(device, function, broadcast=True, suits=just_outside)
    register = device.table.at(span.address)
    value = next(iter(just_outside(register).values()))
    broadcast(device, device.profile.write_by(function, register.span, register.encode(value)))
    if not is_valid(register, found := device.get(register)):
        holds = f"holds {register.name} = {register.show(found)}"
        raise device.wrong_value(
            f"{holds} after a broadcast of {register.show(value)}; it takes {valid_text(register)}"
        )
