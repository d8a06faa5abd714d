"""The timing settings of the Modbus slave and master: what the PLC makes of each value."""

from harness.checks import cases, only, source

timed = only(lambda port: port.controls.timing)
page = source(lambda port, _: port.controls.timing.source)


def settings(port):
    return {each.name: each for each in port.controls.timing.settings}


def start_from_known_values(control_registers):
    """Applies values that all differ. Returns them, and the number that the PLC shows for 10 ms."""
    change = control_registers.controls.timing
    known = {each: each.values[0] + 2 + at for at, each in enumerate(change.settings)}
    control_registers.apply(change, known)
    first = change.settings[0]
    scale = 10 if control_registers.get(first.applied) == 10 * known[first] else 1
    control_registers.observe("applied-values/unit", "1 ms" if scale == 10 else "10 ms")
    expect_applied(control_registers, known, scale, "after valid settings")
    return known, scale


def shown(setting, value, scale):
    return value * scale if setting.is_time else value


def expect_applied(control_registers, values, scale, when):
    for setting, found in zip(values, control_registers.get_all([each.applied for each in values]), strict=True):
        if found != (right := shown(setting, values[setting], scale)):
            raise control_registers.wrong(setting.applied, found, [right], when)


def request_out_of_range(control_registers, setting, value, old, scale):
    """Returns the value that is in force afterwards."""
    with control_registers.requesting(control_registers.controls.timing, {setting: value}):
        pass
    permitted = {shown(setting, each, scale): each for each in (setting.clamped(value), old)}
    if (found := control_registers.get(setting.applied)) not in permitted:
        raise control_registers.wrong(setting.applied, found, list(permitted), f"after {value} was asked for")
    return permitted[found]


@page
@timed
@cases(setting=settings)
def test_limits_and_default(control_registers, setting):
    """Both limits are applied, and 0 gives the default"""
    known, scale = start_from_known_values(control_registers)
    for value in (setting.values[0], setting.values[-1], 0):
        known = {each: ticks + 1 for each, ticks in known.items()}  # the others are taken beside any value
        control_registers.apply(control_registers.controls.timing, known | {setting: value})
        expect_applied(
            control_registers, known | {setting: setting.clamped(value)}, scale, f"after {value} was asked for"
        )


@page
@timed
@cases(setting=settings)
def test_value_out_of_range(control_registers, setting):
    """A value out of range is clamped, or leaves the old one"""
    known, scale = start_from_known_values(control_registers)
    change, others = control_registers.controls.timing, {each: known[each] for each in known if each is not setting}
    beyond = {"above": setting.values.stop, "below": setting.values.start - 1, "far-above": 0xFFFF}
    held = known[setting]
    for side, value in beyond.items():
        if value:
            if held != known[setting]:  # or a value that is clamped again could not be told from one that is left
                control_registers.apply(change, {setting: known[setting]})
            held = request_out_of_range(control_registers, setting, value, known[setting], scale)
            outcome = "left as it was" if held == known[setting] else "clamped"
            control_registers.observe(f"{setting.name}/{side}-range", outcome)
    valid_in_its_low_byte = 0x0801 + setting.values[0]
    request_out_of_range(control_registers, setting, valid_in_its_low_byte, held, scale)
    expect_applied(control_registers, others, scale, f"after its {setting.wanted.label} was out of range")


@page
@timed
def test_only_the_rise_of_the_request_applies(control_registers):
    change = control_registers.controls.timing
    known, scale = start_from_known_values(control_registers)
    setting = change.settings[0]
    with control_registers.requesting(change):
        control_registers.expect(change.done, 1, "after its request rose")
        control_registers.set(setting.wanted, known[setting] + 5)
        control_registers.expect_steady(
            setting.applied, shown(setting, known[setting], scale), "with its request still ON"
        )
        control_registers.expect(change.done, 1, "with its request still ON")
    expect_applied(control_registers, known, scale, "after its request fell")


@page
@timed
def test_values_without_a_request_are_not_applied(control_registers):
    change = control_registers.controls.timing
    known, scale = start_from_known_values(control_registers)
    for setting, value in known.items():
        control_registers.set(setting.wanted, value + 1)
    control_registers.expect_steady(change.done, 0, "with no request")
    expect_applied(control_registers, known, scale, "with other values stored but not requested")
