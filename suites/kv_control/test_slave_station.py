"""The Modbus slave's station number, as the ladder changes it."""

from harness.catalog.hardware import Mode
from harness.catalog.kv_control import UNSET, Slave
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, expect_silence, only, source
from harness.checks._station_changes import expect_number_refused, renumber
from harness.checks.modbus_cases import any_read
from harness.errors import CannotRun
from harness.testbed.endpoints import by_ladder

page = source(KV_NANO_SERIAL, "10-14")
ladder = only(lambda port: port.port.mode is Mode.MODBUS_SLAVE and by_ladder(port))


def free_number(slave, candidates):
    taken = {port.station for port in slave.bench.layout.on_bus(slave.endpoint.port.bus)}
    if (number := next((each for each in candidates if each not in taken), None)) is None:
        raise CannotRun(f"needs a free station number on bus {slave.endpoint.port.bus}")
    return number


def expect_unnumbered(slave, *stations):
    for station in stations:
        expect_silence(slave, any_read(slave), "a request while it has no number", station=station)


@page
@ladder
def test_port_as_found_is_silent_unless_numbered(control_registers, rack, endpoint):
    """It is found without a number and silent, or with one that answers"""
    slave = rack.driver(endpoint)
    slave.line.start_afresh()
    if (number := control_registers.get(Slave.STATION.applied)) == UNSET:
        expect_unnumbered(slave, endpoint.station)
    elif number not in Slave.STATION.values:
        raise control_registers.wrong(Slave.STATION.applied, number, [UNSET, endpoint.station], "before any request")
    else:
        slave.station = number
        slave.call(any_read(slave))


@page
@ladder
def test_port_starts_without_a_number(control_registers, rack, endpoint):
    slave = rack.ready(endpoint)
    slave.call(any_read(slave))
    rack.power_cycle(control_registers.plc)
    control_registers.expect(Slave.STATION.applied, UNSET, "after power-on")
    control_registers.expect(Slave.EVENTS, 0, "after power-on")  # now, since giving it a number clears that too
    slave.line.start_afresh()
    expect_unnumbered(slave, endpoint.station)


@page
def test_applied_number_is_shown(slave, control_registers):
    control_registers.expect(Slave.STATION.applied, slave.station, f"while it answers as station {slave.station}")


@page
@ladder
@cases(candidates=lambda port: {"lowest": range(1, 248), "highest": range(247, 0, -1)})
def test_new_number_answers_and_the_old_does_not(slave, control_registers, candidates):
    old, new = slave.station, free_number(slave, candidates)
    renumber(control_registers, new)
    slave.station = new
    slave.call(any_read(slave), f"the first to its new number {new}")
    expect_silence(slave, any_read(slave), "a request to its old number", station=old)


@page
@ladder
@cases(number=lambda port: {"0": 0, "248": 248, "257": 257, "65535": 0xFFFF})
def test_number_out_of_range_fails_and_keeps_the_old(slave, control_registers, number):
    expect_number_refused(control_registers, number)
    slave.call(any_read(slave), "the first after a failed change of number")


@page
@only(lambda port: not by_ladder(port))
def test_change_is_refused_when_the_unit_editor_sets_it(slave, control_registers):
    expect_number_refused(control_registers, free_number(slave, range(247, 0, -1)))
    slave.call(any_read(slave), "the first after a refused change of number")


@source(KV_NANO_SERIAL, "10-20")
@ladder
def test_change_clears_the_event_counter(slave, control_registers):
    slave.call(any_read(slave))
    slave.station = free_number(slave, range(247, 0, -1))
    renumber(control_registers, slave.station)
    if count := slave.event_counter():
        raise slave.fault(f"has {count} in its event counter after a change of number", "0")


@source(KV_NANO_SERIAL, "10-12")
def test_event_counter_is_shown(slave, control_registers):
    for _ in range(2):
        slave.call(any_read(slave))
        control_registers.wait_for(Slave.EVENTS, slave.event_counter(), "after function 0BH gave the count")
