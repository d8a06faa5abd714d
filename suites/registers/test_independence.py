"""A write to one register changes no other."""

from functools import partial

from harness.catalog._valid_values import another_valid, just_outside, looks_swapped
from harness.catalog.sources import Source
from harness.checks import cases, only, source
from harness.checks._register_cases import REFUSALS, is_written, labels, registers
from harness.checks._register_walk import WALK_WRITES, RegisterWalk, names_of, windows
from harness.checks._spare_registers import borrow_writes, has_writes
from harness.errors import CannotRun
from harness.protocols.modbus import Function, Outcome, Table

# Each check reads the whole list twice. So a long list is written in a few groups, not register by register.
MOST_ALONE, GROUPS = 40, 16
LOOKS, LOOK_SECONDS = 3, 0.4
MOST_WALKS, WIDEST_WALK = 4, 16


def groups(port):
    written = list(registers(is_written)(port).items())
    size = 1 if len(written) <= MOST_ALONE else -(-len(written) // GROUPS)
    parts = (dict(written[at : at + size]) for at in range(0, len(written), size))
    return {"..".join(dict.fromkeys((next(iter(part)), next(reversed(part))))): [*part.values()] for part in parts}


def steady_registers(device):
    return [it for it in device.table.parameters if not it.live and device.profile.area_at(it.table, it.address)]


def changeable(device, group):
    """Those that may be written, each with its other value."""
    found, reason = {}, None
    for register in group:
        try:
            device.save(register.span)
        except CannotRun as error:
            reason = reason or error
            continue
        present = device.get(register)  # it may have been saved as a neighbour, and so not have been judged
        if not looks_swapped(register, present) and (value := another_valid(register, present)) is not None:
            found[register] = value
    if not found:
        raise reason or CannotRun(f"needs a second value that {group[0].name} could hold")
    return found


def expect_unchanged(device, before, after_what):
    """One that goes on changing with no write is live, although its file does not say so. It leaves `before`."""
    now = device.words_of(list(before))
    changed = [each for each in before if now[each] != before[each]]
    for _ in range(LOOKS if changed else 0):
        device.wait(LOOK_SECONDS)
        for each, words in device.words_of(changed).items():
            if words != now[each]:
                changed.remove(each)
                del before[each]
                device.observe(f"{labels(device.endpoint)[each]}/live", "it changes by itself; give it live: on")
    for each in changed:
        device.words_of([each])  # for the failure to show
        change = f"from {each.show(each.decode(before[each]))} to {each.show(each.decode(now[each]))}"
        raise device.wrong_value(f"changed {each.name} {change} after {after_what}; if it may, give it live: on")


@source(lambda _, case: case["group"][0].source)
@cases(group=groups)
def test_write_changes_no_other(device, group):
    """A write to it changes no other register"""
    steady = steady_registers(device)
    if any(map(device.keeper.gate.permits, group)):
        device.keeper.protect(each for each in steady if each not in group)  # first, so that they go back last
    values = changeable(device, group)
    held = device.words_of(steady)
    if not held.keys() - values.keys() and len(held) < 2:
        raise CannotRun(f"needs another register of {device.endpoint.device_name} that is not live")
    first, written = next(iter(values)), ""
    for register, value in values.items():
        if written and register in held:  # its own write would hide what the earlier ones did to it
            expect_unchanged(device, {register: held[register]}, written)
        device.set(register, value)
        written = f"a write to {first.name}" if register is first else f"writes to {first.name} up to {register.name}"
        if register in held:
            held |= device.words_of([register])
    expect_unchanged(device, held, written)


def walked(port):
    return [*registers(lambda it: is_written(it) and it.table is Table.HOLDING and not it.live)(port).values()]


def windows_to_walk(device, steady):
    """The longest, of registers that may be written and have writes to spare."""
    profile, candidates = device.profile, walked(device.endpoint)
    # Without block writes a window is still several registers, so that a sound write follows a refused one.
    limits = [profile.limits[it] for it in (Function.WRITE_REGISTERS, Function.READ_WRITE) if it in profile.functions]
    widest = min(max(limits, default=WIDEST_WALK), profile.read_limit(Table.HOLDING), WIDEST_WALK)
    if not (free := list(filter(device.keeper.gate.permits, candidates))):
        device.keeper.require_writable(candidates[0].span)
    fresh = [each for each in free if has_writes(device, each, WALK_WRITES)]
    longest = sorted(windows(fresh, widest), key=len, reverse=True)
    if not (chosen := [each for window in longest[:MOST_WALKS] for each in window]):
        raise CannotRun(f"needs a register of {device.endpoint.device_name} that has {WALK_WRITES} writes to spare")
    device.keeper.protect(each for each in steady if each not in chosen)  # first, so that they go back last
    return windows((each for each in changeable(device, chosen) if borrow_writes(device, each, WALK_WRITES)), widest)


@source(lambda port, _: Source(walked(port)[0].source.document, ""))
@only(walked)
def test_mixed_writes_change_no_other_register(device):
    """Sound and refused writes, singly and in blocks, change only what they should"""
    steady = steady_registers(device)
    chosen = windows_to_walk(device, steady)
    walk = RegisterWalk(device, lambda register, _: [*just_outside(register).values()], (Outcome.ACCEPTED, *REFUSALS))
    held = device.words_of(steady)
    for window in chosen:
        held = {each: words for each, words in held.items() if each not in window}
        look = partial(expect_unchanged, device, held, f"writes to {names_of(window)}")
        left = walk.through([window], look)
        look()
        held |= left
