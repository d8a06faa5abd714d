"""A stored register survives a power cycle. One cycle serves them all."""

from harness.catalog._valid_values import another_valid, is_same, is_valid, just_outside
from harness.checks import cases
from harness.checks._register_cases import expect_held, is_written, registers
from harness.checks._spare_registers import borrow_writes
from harness.errors import CannotRun, DeviceFault

stored = registers(lambda register: register.stored and not register.live)


def follow_with_a_wrong_value(device, register, value):
    """Firmware may store a value before it checks it. How it answers is for the checks of the range to judge."""
    if (outside := just_outside(register)) and borrow_writes(device, register, 2):
        device.ask(device.setting(register, next(iter(outside.values()))))
        if not is_same(register, value, device.get(register)):
            device.set(register, value)


def telling_value(register, present):
    """Near the present one, and if it can be, with what a careless save loses: a fraction, or the end of a text."""
    if (value := another_valid(register, present)) is None or isinstance(register.values, tuple):
        return value
    if register.type.is_text:
        return value[:-2] or value
    near = (value + 0.1, value - 0.1) if register.type.is_float else ()
    return next((it for it in near if is_valid(register, it) and not is_same(register, it, present)), value)


def write_by_turns(device, register, value):
    """Neighbours go by different functions, each of which must save."""
    functions = device.profile.write_functions(register.span)[:2]
    device.call(
        device.profile.write_by(functions[register.address % len(functions)], register.span, register.encode(value))
    )


def before_the_cycle(device, register):
    """Gives it another value if it is writable, since the present one may be the factory's. Returns its words."""
    if is_written(register):
        device.save(register.span)
        if (value := telling_value(register, device.get(register))) is not None:
            write_by_turns(device, register, value)
            expect_held(device, register, value, "after it was written")
            follow_with_a_wrong_value(device, register, value)
    return device.words_of([register])[register]


def cycle_all(device, rack, first):
    """What each register's check has to report, if anything."""
    before, found = {first: before_the_cycle(device, first)}, {}
    for register in (each for each in stored(device.endpoint).values() if each is not first):
        try:
            before[register] = before_the_cycle(device, register)
        except (CannotRun, DeviceFault) as trouble:
            found[register] = trouble
    try:
        rack.power_cycle(device)
    except DeviceFault as fault:  # one failure will do, and another try for each register would wear them all
        not_run = CannotRun(f"not run: {device.endpoint.device_name} did not return from the power cycle")
        return dict.fromkeys(before, not_run) | found | {first: fault}
    device.last_change = None
    for register, words in before.items():
        if (now := device.words_of([register])[register]) != words:
            shown, old = (register.show(register.decode(each)) for each in (now, words))
            found[register] = device.fault(f"holds {register.name} = {shown}, not {old}, after a power cycle")
    return dict.fromkeys(before) | found


@cases(register=stored)
def test_stored_value_is_kept(device, rack, register):
    findings = device.bench.undo.batch_memo.setdefault("stored registers", {})
    if register not in findings:
        rack.power.switchable(device.endpoint)
        findings.update(cycle_all(device, rack, register))
    if trouble := findings.pop(register):  # so that a rerun tries again
        raise trouble
