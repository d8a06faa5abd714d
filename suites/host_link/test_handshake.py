"""Opening and closing the link on a serial line."""

from harness.catalog.memory import overlap
from harness.checks import cases, only
from harness.checks._declare import require_acceptance
from harness.checks._restart import expect_closed, expect_link_closed_by_a_power_cycle
from harness.checks.host_link import SILENCE, expect_read, expect_reply, free_cells, page, scratch_place, untouched
from harness.errors import CannotRun
from harness.protocols.host_link import CLOSED, OPENED

serial = only(lambda port: port.host_link.serial)
numbered = only(lambda port: port.station is not None)


def neighbours(plc):
    return [port for port in plc.bench.layout.on_bus(plc.endpoint.port.bus) if port is not plc.endpoint]


def free_on_both(one, other):
    for plc in (one, other):
        scratch_place(plc, "DM", 1)
    mine, theirs = (free_cells(plc.endpoint, plc.profile.operands["DM"]) for plc in (one, other))
    if not (shared := [both for run in mine for each in theirs if (both := overlap(run, each))]):
        raise CannotRun(
            f"needs one DM in the scratch of both {one.endpoint.device_name} and {other.endpoint.device_name}"
        )
    return shared[0].start


@page("CR")
@serial
def test_cq_closes_and_cr_opens(plc):
    """CQ closes the link and CR opens it"""
    expect_reply(plc, "CQ", CLOSED)
    expect_closed(plc)
    reply = plc.open_link()
    if plc.endpoint.station is not None:
        plc.observe("CR/reply", "with the station" if reply != OPENED else OPENED)
    expect_reply(plc, "?K", str(plc.profile.model_code), as_is=True)


@page("CR")
@serial
def test_closed_link_carries_no_write(plc):
    place = scratch_place(plc, "DM", 1)
    with untouched(plc, place, when="after a write on a closed link") as (before,):
        expect_reply(plc, "CQ", CLOSED)
        expect_closed(plc, f"WR {place} {before ^ 1}")


@page("CR")
@serial
@cases(seconds=lambda port: {"seconds": 5.5, "a-minute": 66})
def test_link_stays_open_through_a_silence(plc, seconds):
    if seconds > 60:
        require_acceptance("it waits for over a minute")
    plc.call("?K")
    plc.line.hold(seconds)
    if plc.send("?K") != str(plc.profile.model_code):
        plc.line.selected = None
        raise plc.fault(f"closed its link in {seconds:g} s of silence", str(plc.profile.model_code))


@page("CR")
@numbered
@cases(distance=lambda port: {"above": 1, "below": -1})
def test_absent_station_opens_nothing(plc, distance):
    taken = {port.station for port in neighbours(plc)} | {plc.endpoint.station}
    nearest = ((plc.endpoint.station + step * distance) % 10 for step in range(10))
    if (station := next((number for number in nearest if number not in taken), None)) is None:
        raise CannotRun(f"needs a free station number on bus {plc.endpoint.port.bus}")
    expect_reply(plc, "CQ", CLOSED)
    expect_reply(plc, f"CR {station:02}", SILENCE, as_is=True)
    expect_closed(plc)
    expect_reply(plc, f"CR {station:02}", SILENCE)  # also while its own link is open


@page("CR")
@numbered
def test_write_reaches_only_the_selected_station(plc, rack):
    if not (others := [rack.neighbour(port) for port in neighbours(plc)]):
        raise CannotRun(f"needs a second PLC on bus {plc.endpoint.port.bus}")
    for other in others:
        cell = f"DM{free_on_both(plc, other)}"
        # Both are saved before either is written, in case a write reaches both.
        other.keeper.guard_cells(other.locate(cell), 1)
        plc.write(cell, 111)
        other.write(cell, 222)
        expect_read(plc, cell, [111], f"after 222 was written to station {other.endpoint.station}")
        plc.write(cell, 333)
        expect_read(other, cell, [222], f"after 333 was written to station {plc.endpoint.station}")


@page("CR")
@serial
def test_open_link_does_not_survive_a_power_cycle(plc, rack):
    expect_link_closed_by_a_power_cycle(plc, rack)
