"""What a slave is like after its power has been off."""

from functools import partial

from harness.catalog.sources import KV_NANO_SERIAL, TESTBED
from harness.checks import expect_values, only, scratch_register, source
from harness.checks._hostile_frames import absent_station
from harness.checks.modbus_cases import any_read, has
from harness.errors import CannotRun
from harness.protocols.modbus import Function, Table

# The KCE manual says neither that a controller stores what it was sent, nor how soon.
STORING_TIME = 2.0


@source(TESTBED, "boot_ms")
def test_device_returns(slave, rack):
    # A master that polls does not wait for a boot. Any other port gets such requests from the wait for its return.
    poll = partial(slave.break_off, slave.framer.encode(absent_station(slave), any_read(slave).pdu))
    rack.power.cycle(slave, while_booting=None if slave.probe_port is slave else poll)
    slave.call(any_read(slave), "the first after power-on")


@source(KV_NANO_SERIAL, "10-20")
@only(has(Function.EVENT_COUNTER))
def test_event_counter_is_cleared(slave, rack):
    rack.power.switchable(slave.endpoint)
    for _ in range(50):
        slave.call(any_read(slave))
    requests_since = rack.power_cycle(slave)
    if (count := slave.event_counter()) > min(requests_since, 49):
        raise slave.fault(f"has {count} in its event counter just after power-on", "a count that began again at 0")


def write_a_segment_of_the_last_group(controller):
    """Returns what it wrote, the selector first. Nothing, if the model has no groups or the testbed forbids it."""
    table = controller.table
    segment = next((each for each in reversed(table.parameters) if each.banked and each.name.startswith("TM")), None)
    if not (segment and all(controller.keeper.may_write(each.span) for each in (segment, table[table.bank_selector]))):
        return {}
    controller.select_group(table.banks[-1])
    controller.set(segment, value := controller.get(segment) ^ 1)
    return {table[table.bank_selector]: table.banks[-1], segment: value}


@source(TESTBED, "keeps_parameters")
def test_stored_parameter_is_kept(controller, rack):
    rack.power.switchable(controller.endpoint)
    span, value = scratch_register(controller)
    controller.write(span.table, span.address, [value])
    segment = write_a_segment_of_the_last_group(controller) if controller.endpoint.device.power.keeps_parameters else {}
    controller.wait(STORING_TIME)
    rack.power_cycle(controller)
    is_kept = list(controller.read(span.table, span.address)) == [value]
    controller.observe("power-cycle/written-parameter", "kept" if is_kept else "lost")
    if not (is_kept or controller.endpoint.device.power.keeps_parameters):
        name = controller.endpoint.device_name
        raise CannotRun(f"{name} lost a written parameter; needs keeps_parameters: on in its power for that to fail")
    expect_values(controller, span.table, span.address, [value], "after a power cycle")
    for parameter, written in segment.items():
        expect_values(controller, Table.HOLDING, parameter.address, [written], "after a power cycle")
