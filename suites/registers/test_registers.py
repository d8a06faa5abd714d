"""Every register against its row in the model file."""

from harness.catalog._valid_values import (
    another_valid,
    ends,
    is_clamp,
    is_same,
    is_valid,
    just_outside,
    nearest_valid,
    valid_text,
)
from harness.catalog.modbus import Access
from harness.checks import cases, expect, payload
from harness.checks._declare import require_acceptance
from harness.checks._register_cases import REFUSALS, expect_held, expect_valid, is_written, labels, registers
from harness.errors import CannotRun
from harness.protocols.modbus import Outcome
from harness.safety._gate import READ_ONLY
from harness.safety._wear import MOST_LISTED

WIDE_ENOUGH = 100  # values, so that a live one does not hit the written one by chance


@cases(register=registers(bool))
def test_value_is_valid(device, register):
    """It can be read, and its value is of its type and inside its range"""
    expect_valid(device, register, device.words_of([register])[register])


def listed_first(register):
    """The listed values that every run writes. A stored register would wear, so it gets a sample with both ends."""
    values = sorted(register.values)
    if not register.wears or len(values) <= MOST_LISTED:
        return values
    return [values[at * (len(values) - 1) // (MOST_LISTED - 1)] for at in range(MOST_LISTED)]


def expect_stored(device, register, values):
    device.save(register.span)
    present = device.get(register)
    # The present one comes last, or a device that ignores it would pass.
    for value in sorted(values, key=lambda value: is_same(register, value, present)):
        device.set(register, value)
        expect_held(device, register, value, "after it was written")


@cases(register=registers(is_written))
def test_range_ends(device, register):
    """Both ends of its range, or its listed values, are stored"""
    if isinstance(register.values, tuple):
        values = listed_first(register)
    elif register.type.is_text:
        # The longest, and then one that must not keep a tail of it.
        letters = "".join(chr(ord("A") + byte % 26) for byte in payload(2 * register.type.width))
        values = [letters, "7"]
    else:
        values = dict.fromkeys(ends(register))
    expect_stored(device, register, values)


def has_more_listed(register):
    return (
        is_written(register) and isinstance(register.values, tuple) and register.values[len(listed_first(register)) :]
    )


@cases(register=registers(has_more_listed))
def test_other_listed_values(device, register):
    """The rest of its listed values are stored"""
    require_acceptance(f"each write wears {register.name}")
    expect_stored(device, register, sorted(set(register.values) - set(listed_first(register))))


def try_outside(device, register, value):
    """Returns what the device did with the value."""
    old, what = device.get(register), f"{register.name} = {register.show(value)}"
    outcome = expect(device, device.setting(register, value), (Outcome.ACCEPTED, *REFUSALS), what).outcome
    found, refusal = device.get(register), "" if outcome is Outcome.ACCEPTED else f"refused with {outcome}"
    if not is_valid(register, found):
        headline = f"holds {register.name} = {register.show(found)} after {register.show(value)} got {outcome}"
        raise device.wrong_value(f"{headline}; it takes {valid_text(register)}")
    if register.live:
        return refusal or "not refused"
    if is_same(register, old, found):
        return refusal or "ignored"
    if is_clamp(register, value, found):
        return refusal or "clamped"
    if refusal:
        raise device.wrong_value(
            f"refused {what}, and yet changed it from {register.show(old)} to {register.show(found)}"
        )
    return "replaced by a valid value"


def expect_not_stored(device, register, place):
    value = just_outside(register)[place]
    device.save(register.span)
    is_at_the_end = is_same(register, nearest_valid(register, value), present := device.get(register))
    reaction = try_outside(device, register, value)
    if place == "between" and not reaction.startswith("refused"):
        reaction = "not refused"  # which way it is rounded would depend on what the register held
    elif reaction == "ignored" and is_at_the_end and (other := another_valid(register, present)) is not None:
        device.set(register, other)  # since a clamp would have looked the same
        reaction = try_outside(device, register, value)
    device.observe(f"{labels(device.endpoint)[register]}/{place}-range", reaction)


def having(place):
    return registers(lambda register: is_written(register) and place in just_outside(register))


@cases(register=having("above"))
def test_above_range(device, register):
    """A value just above its range is not stored"""
    expect_not_stored(device, register, "above")


@cases(register=having("below"))
def test_below_range(device, register):
    """A value just below its range is not stored"""
    expect_not_stored(device, register, "below")


@cases(register=having("between"))
def test_unlisted_value(device, register):
    """A value between its listed ones is not stored"""
    expect_not_stored(device, register, "between")


def far_from(device, register, present):
    """A value that a live register will not drift to. Not an end of its range, where it may saturate."""
    if not (register.type.is_text or isinstance(register.values, tuple)):
        low, high = ends(register)
        if register.type.is_float or high - low >= WIDE_ENOUGH:
            third = high / 3 - low / 3
            far = max(low + third / 2, high - third / 2, key=lambda value: abs(value - present))
            return register.decode(register.encode(far if register.type.is_float else int(far)))
    raise CannotRun(f"needs {register.name} of {device.endpoint.device_name} to hold still, or to have a wider range")


@cases(register=registers(lambda register: register.access is Access.READ_ONLY and register.table.writable))
def test_read_only(device, register):
    """A write to it changes nothing"""
    device.save(register.span)
    before = device.words_of([register])[register]
    old = register.decode(before)
    if (value := far_from(device, register, old) if register.live else another_valid(register, old)) is None:
        raise CannotRun(f"needs a second value that {register.name} of {device.endpoint.device_name} could hold")
    permitted, what = (
        (Outcome.ACCEPTED, *REFUSALS, Outcome.ILLEGAL_FUNCTION),
        f"a write to the read-only {register.name}",
    )
    observe = f"{labels(device.endpoint)[register]}/write"
    expect(device, device.setting(register, value), permitted, what, observe=observe)
    after = device.words_of([register])[register]
    if is_same(register, value, register.decode(after)) if register.live else after != before:
        device.bench.state_of(device.endpoint).wrongly_accepted.setdefault(READ_ONLY, register.name)
        change = f"from {register.show(old)} to {register.show(register.decode(after))}"
        raise device.wrong_value(
            f"changed the read-only {register.name} {change} when {register.show(value)} was written"
        )
