"""A station's requests are read when they rise, and their answers stand until they fall."""

from harness.catalog.kv_control import Link
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, only, source
from harness.checks._link_sharing import expect_sharing
from harness.checks._mixed_steps import expect_all, expect_served_together
from harness.checks._station_changes import expect_number_refused, renumber
from harness.errors import CannotRun
from harness.testbed.endpoints import by_ladder

master = only(lambda port: port.station == 0)


def free_numbers(link):
    """A station that takes one of these collides with nobody."""
    if not (free := [number for number in range(1, 16) if number not in link.numbers]):
        raise CannotRun(f"needs a free station number on bus {link.endpoint.port.bus}")
    return free


def expect_read_only_at_the_rise(control_registers, change, present, other):
    (setting,) = change.settings
    control_registers.apply(change, {setting: present})
    control_registers.set(setting.wanted, other)
    control_registers.expect_steady(setting.applied, present, f"without a {change.request.label}")
    with control_registers.requesting(change, {setting: present}):
        control_registers.set(setting.wanted, other)
        control_registers.expect_steady(setting.applied, present, "after a change while the request stayed ON")
        control_registers.expect(change.done, 1, "while its request is still ON")
    control_registers.expect(setting.applied, present, "after the request fell")


@source(KV_NANO_SERIAL, "11-24")
@only(by_ladder)
def test_number_is_read_only_when_the_request_rises(link, control_registers):
    expect_read_only_at_the_rise(control_registers, Link.NUMBERING, link.endpoint.station, free_numbers(link)[0])


@source(KV_NANO_SERIAL, "11-25")
@master
def test_detach_table_is_read_only_when_the_request_rises(link, control_registers):
    link.wait_until_linked()
    slaves = sum(1 << number for number in link.numbers if number)
    expect_read_only_at_the_rise(control_registers, Link.DETACHING, 0, slaves)
    link.wait_until_linked("though no request detached it")


@source(KV_NANO_SERIAL, "11-25")
@master
def test_each_slave_is_detached_by_its_own_bit(link, control_registers):
    slaves = [number for number in link.numbers if number]
    for detached in (slaves, *([number] for number in slaves), []):
        table = sum(1 << number for number in detached)
        control_registers.apply(Link.DETACHING, {Link.DETACHED: table})
        control_registers.expect(Link.DETACHED.applied, table, "after a detach request")
        for number in slaves:
            link.wait_for(Link.LINKED, number, int(number not in detached), f"with the detach table {table:04X}H")


@source(KV_NANO_SERIAL, "11-24")
@only(by_ladder)
def test_every_free_number_is_taken(link, control_registers):
    for number in (*free_numbers(link), link.endpoint.station):
        renumber(control_registers, number)


@source(KV_NANO_SERIAL, "11-24")
@only(lambda port: port.station)
def test_refused_number_leaves_the_station_sharing(link, control_registers):
    """A refused number, which is not its own, leaves the station sharing under its own"""
    free = free_numbers(link)[0]
    link.master.wait_until_linked()
    for number in (0x0010 | free, 0x0100 | free, 0x8000 | free, 0xFFFF) if by_ladder(link.endpoint) else (free,):
        expect_number_refused(control_registers, number)
    link.master.wait_until_linked("after a station refused a number")
    control_registers.wait_for(Link.READY, 1, "after it refused a number")
    expect_sharing(link, link.master, "after the station refused a number")


@source(KV_NANO_SERIAL, "11-15")
@cases(
    change=lambda port: (
        {"line-faults": Link.CLEAR_FAULTS} | ({"longest-cycle": Link.CLEAR_CYCLE} if port.station == 0 else {})
    )
)
def test_cleared_relay_stays_until_its_request_falls(link, control_registers, change):
    with control_registers.requesting(change):
        control_registers.expect_steady(change.done, 1, "while its request is still ON")


@source(KV_NANO_SERIAL, "11-15, 11-24 and 11-25")
@only(lambda port: port.station is not None)
def test_each_request_changes_only_its_own_settings(link, control_registers):
    """Requests that rise in one scan are all served, and none changes the number or the detach table of another"""
    own, is_free = link.endpoint.station, by_ladder(link.endpoint)
    link.wait_until_linked()
    control_registers.set(Link.STATION.wanted, own or free_numbers(link)[0])
    answers = {
        Link.NUMBERING: Link.NUMBERING.done if is_free else Link.NUMBERING.failed,
        Link.CLEAR_FAULTS: Link.CLEAR_FAULTS.done,
    }
    sizes = [Link.MOST_STATIONS, Link.CHANNELS, Link.WORDS, Link.FIRST_RELAY, Link.FIRST_WORD]
    unmoved = dict(zip(sizes, control_registers.get_all(sizes), strict=True)) | {Link.STATION.applied: own}
    if own == 0:
        answers[Link.CLEAR_CYCLE] = Link.CLEAR_CYCLE.done
        unmoved[Link.DETACHED.applied] = table = 1 << link.numbers[-1]
        control_registers.apply(Link.DETACHING, {Link.DETACHED: table})
        control_registers.set(Link.DETACHED.wanted, 0)  # for the last step
    expect_served_together(control_registers, answers)
    if own == 0:
        expect_all(control_registers, unmoved, "after requests that were not for it")
        expect_served_together(control_registers, {each: each.done for each in (Link.CLEAR_FAULTS, Link.DETACHING)})
        unmoved[Link.DETACHED.applied] = 0
    link.wait_until_linked("after requests that rose in one scan")
    expect_all(control_registers, unmoved, "after requests that rose in one scan")
