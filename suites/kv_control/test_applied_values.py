"""The timing settings of the Modbus slave and master: what the PLC makes of each value."""

from harness.checks import cases, only, source

timed = only(lambda port: port.controls.timing)
page = source(lambda port, _: port.controls.timing.source)


def settings(port):
    return {each.name: each for each in port.controls.timing.settings}


def start_from_known_values(panel):
    """Applies values that all differ. Returns them, and the number that the PLC shows for 10 ms."""
    change = panel.controls.timing
    known = {each: each.values[0] + 2 + at for at, each in enumerate(change.settings)}
    panel.apply(change, known)
    first = change.settings[0]
    scale = 10 if panel.get(first.applied) == 10 * known[first] else 1
    panel.observe("applied-values/unit", "1 ms" if scale == 10 else "10 ms")
    expect_applied(panel, known, scale, "after valid settings")
    return known, scale


def shown(setting, value, scale):
    return value * scale if setting.is_time else value


def expect_applied(panel, values, scale, when):
    for setting, found in zip(values, panel.get_all([each.applied for each in values]), strict=True):
        if found != (right := shown(setting, values[setting], scale)):
            raise panel.wrong(setting.applied, found, [right], when)


@page
@timed
@cases(setting=settings)
def test_limits_and_default(panel, setting):
    """Both limits are applied, and 0 gives the default"""
    known, scale = start_from_known_values(panel)
    for value in (setting.values[0], setting.values[-1], 0):
        panel.apply(panel.controls.timing, {setting: value})
        expect_applied(panel, known | {setting: setting.clamped(value)}, scale, f"after {value} was asked for")


@page
@timed
@cases(setting=settings)
def test_value_out_of_range(panel, setting):
    """A value out of range is clamped, or leaves the old one"""
    for side, value in (("above", setting.values.stop), ("below", setting.values.start - 1), ("far-above", 0xFFFF)):
        if not value:
            continue
        known, scale = start_from_known_values(panel)
        with panel.requesting(panel.controls.timing, {setting: value}):
            pass
        permitted = {
            shown(setting, setting.clamped(value), scale): "clamped",
            shown(setting, known[setting], scale): "left as it was",
        }
        if (found := panel.get(setting.applied)) not in permitted:
            raise panel.wrong(setting.applied, found, list(permitted), f"after {value} was asked for")
        panel.observe(f"{setting.name}/{side}-range", permitted[found])


@page
@timed
def test_only_the_rise_of_the_request_applies(panel):
    change = panel.controls.timing
    known, scale = start_from_known_values(panel)
    setting = change.settings[0]
    with panel.requesting(change):
        panel.expect(change.done, 1, "after its request rose")
        panel.set(setting.wanted, known[setting] + 5)
        panel.expect_steady(setting.applied, shown(setting, known[setting], scale), "with its request still ON")
    expect_applied(panel, known, scale, "after its request fell")
