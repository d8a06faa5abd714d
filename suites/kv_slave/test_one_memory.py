"""Host link and Modbus show the same memory."""

from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, distinct, expect_values, inverted, only, scratch, source
from harness.checks._no_room import no_room
from harness.checks.host_link import expect_read
from harness.checks.modbus_cases import areas, has, writable_tables
from harness.checks.scratch import free_runs
from harness.protocols.host_link import Format
from harness.protocols.modbus import CLEAR_COUNTERS, Diagnostic, Function, ReadSlaveId

is_kv = only(has(Function.SLAVE_ID))


@source(KV_NANO_SERIAL, "10-7")
@is_kv
@cases(area=lambda port: {name: area for name, area in areas(port).items() if area.addresses_of(area.kind.scratch)})
def test_block_shows_its_cells(slave, rack, area):
    """What one port writes, the other reads"""
    plc, table = rack.console(slave.endpoint), area.table
    if not (runs := [run for run in free_runs(slave.endpoint, area) if len(run) >= 16]):
        raise no_room(slave, area, 16)
    for address in (runs[0][0], runs[-1][-16]):
        place = plc.locate(area.cell_name(address)).using(Format.U if table.bits > 1 else None)
        values = distinct(table, 16, address)
        plc.write(place, values)
        expect_values(slave, table, address, values, f"after host link wrote {place}")
        if table.writable:
            slave.write(table, address, inverted(table, values))
            expect_read(plc, place, inverted(table, values), f"after Modbus wrote {table} {address}")


@source(KV_NANO_SERIAL, "10-21")
@is_kv
def test_slave_id_follows_the_mode(slave, rack):
    """Slave ID follows RUN and PROG"""
    plc = rack.console(slave.endpoint)
    plc.keeper.save_mode()
    for running in (True, False) if plc.running else (False,):
        plc.set_running(running)
        if slave.call(ReadSlaveId())[1:] != (0xFF * running,):
            raise slave.fault(f"reports another state than {'RUN' if running else 'PROG'}", f"{0xFF * running:02X}")


@source(KV_NANO_SERIAL, "10-5")
@is_kv
@cases(table=writable_tables)
def test_write_is_stored_in_prog_mode(slave, rack, table):
    """A write is stored in PROG mode, and both ports read it"""
    plc, span = rack.console(slave.endpoint), scratch(slave, table, 2)
    slave.save(span)  # first, since a change of mode may clear it
    plc.keeper.save_mode()
    plc.set_running(False)
    slave.call(Diagnostic(CLEAR_COUNTERS))
    values = inverted(table, slave.read(table, span.address, span.count))
    if (events := slave.event_counter()) != 1:
        raise slave.fault(f"reports {events} events after a clear and one read in PROG mode", "1 event")
    slave.write(table, span.address, values)
    expect_values(slave, table, span.address, values, "after a write in PROG mode")
    name = slave.profile.area_at(table, span.address).cell_name(span.address)
    place = plc.locate(name).using(Format.U if table.bits > 1 else None)
    expect_read(plc, place, values, f"after Modbus wrote {table} {span.address} in PROG mode")
