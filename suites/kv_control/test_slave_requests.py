"""The Modbus slave's settings change only when a request rises, and CM5009 follows every kind of request."""

from harness.catalog.hardware import Mode
from harness.catalog.kv_control import TICK, Slave
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import broadcast_scratch, expect_exception, expect_silence, only, source
from harness.checks._mixed_steps import expect_all, expect_served_together
from harness.checks._station_changes import expect_number_refused, renumber
from harness.checks._timing import SAMPLES, expect_gap, margin
from harness.checks.modbus_cases import any_read
from harness.protocols.modbus import (
    BROADCAST,
    CLEAR_COUNTERS,
    LOOP_BACK,
    Diagnostic,
    Outcome,
    Read,
    ReadSlaveId,
    Table,
    WriteOne,
)
from harness.testbed.endpoints import by_ladder

ladder = only(lambda port: port.port.mode is Mode.MODBUS_SLAVE and by_ladder(port))
DELAY_TICKS = 6


def other_number(slave):
    return max(set(range(1, 248)) - {port.station for port in slave.bench.layout.on_bus(slave.endpoint.port.bus)})


def declared_timing(slave):
    timeouts = slave.profile.timeouts
    ticks = (round(seconds / TICK) for seconds in (timeouts.inter_character, timeouts.master, slave.send_delay))
    return dict(zip(Slave.TIMING.settings, ticks, strict=True))


def apply_the_declared_timing(slave, control_registers):
    control_registers.apply(Slave.TIMING, declared_timing(slave))


def expect_number_kept(slave, control_registers, when):
    control_registers.expect_steady(Slave.STATION.applied, slave.station, when)
    slave.call(any_read(slave), f"a request to its number {when}")


@source(KV_NANO_SERIAL, "10-14")
def test_station_without_a_request_has_no_effect(slave, control_registers):
    control_registers.set(Slave.NUMBERING.request, 0)
    control_registers.set(Slave.STATION.wanted, other_number(slave))
    slave.call(any_read(slave), "a request to its number, with another stored but not requested")
    apply_the_declared_timing(slave, control_registers)
    expect_number_kept(slave, control_registers, "with another number stored, and only the timing requested")


@source(KV_NANO_SERIAL, "10-14")
@ladder
def test_station_request_acts_on_its_rise_and_not_its_level(slave, control_registers):
    with control_registers.requesting(Slave.NUMBERING, {Slave.STATION: slave.station}):
        control_registers.set(Slave.STATION.wanted, other_number(slave))
        expect_number_kept(slave, control_registers, "with another number stored while the request is still ON")
        control_registers.expect(Slave.NUMBERING.done, 1, "while its request is still ON")
    expect_number_kept(slave, control_registers, "after its request fell")


@source(KV_NANO_SERIAL, "10-14 and 10-15")
def test_each_request_changes_only_its_own_settings(slave, control_registers):
    """A station request leaves the timing as it is, and both requests are served when they rise in one scan"""
    own, declared, declared_delay = slave.station, declared_timing(slave), slave.send_delay
    is_free, applied = by_ladder(slave.endpoint), [each.applied for each in declared]
    timing = {each: ticks + (1 if ticks + 1 in each.values else -1) for each, ticks in declared.items()}
    timing[Slave.SEND_DELAY] = DELAY_TICKS
    slave.finish()
    control_registers.apply(Slave.TIMING, timing)
    slave.send_delay = delay = DELAY_TICKS * TICK
    shown = dict(zip(applied, control_registers.get_all(applied), strict=True))
    control_registers.set(Slave.INTER_CHARACTER.wanted, list(declared.values()))  # for the last step
    unmoved = shown | {each.wanted: ticks for each, ticks in declared.items()}

    expect_number_refused(control_registers, 248)
    expect_all(control_registers, unmoved, "after a failed change of number")
    if is_free:
        slave.station = other_number(slave)
        renumber(control_registers, slave.station)
        expect_all(control_registers, unmoved, "after a change of number")
    slave.call(any_read(slave), "the first after a station request")
    if (took := slave.last.reply_time) + slave.uncertainty < delay - margin(delay):
        headline = (
            f"answered in {took * 1000:.0f} ms after a station request, with the send delay at {delay * 1000:g} ms"
        )
        raise slave.fault(headline)

    control_registers.set(Slave.STATION.wanted, own)
    answers = {Slave.NUMBERING: Slave.NUMBERING.done if is_free else Slave.NUMBERING.failed}
    expect_served_together(control_registers, answers | {Slave.TIMING: Slave.TIMING.done})
    scale = shown[Slave.SEND_DELAY.applied] // DELAY_TICKS
    wanted = {Slave.STATION.applied: own} | {each.applied: ticks * scale for each, ticks in declared.items()}
    expect_all(control_registers, wanted, "after both requests rose in one scan")
    slave.station, slave.send_delay = own, declared_delay
    slave.call(any_read(slave), "the first after both requests rose in one scan")


@source(KV_NANO_SERIAL, "10-15")
def test_timing_without_a_request_has_no_effect_on_the_wire(slave, control_registers):
    def reply_time():
        slave.call(any_read(slave))
        return slave.last.reply_time

    prompt = min(reply_time() for _ in range(SAMPLES))
    control_registers.set(Slave.TIMING.request, 0)
    control_registers.set(Slave.INTER_CHARACTER.wanted, 1)
    control_registers.set(Slave.SEND_DELAY.wanted, 50)
    control_registers.expect_steady(Slave.TIMING.done, 0, "with no request")
    if all(reply_time() > prompt + 0.3 for _ in range(SAMPLES)):
        raise slave.fault("delays its replies by a send delay that was stored but not requested", "no added delay")
    if slave.profile.timeouts.inter_character >= 0.05:  # else no gap lies between the two
        expect_gap(slave, Outcome.ACCEPTED)


@source(KV_NANO_SERIAL, "10-20")
def test_counter_word_follows_each_kind_of_request(slave, control_registers):
    """CM5009 is right after each kind of request, before function 0BH has asked for the count"""
    read, span = any_read(slave), broadcast_scratch(slave, Table.HOLDING, 1)
    slave.save(span)
    write, nothing = WriteOne(span.table, span.address, 1), Read(read.table, read.address, 0)
    slave.call(read)
    for count, what, act in (
        (0, "a clear", lambda: slave.call(Diagnostic(CLEAR_COUNTERS))),
        (1, "a read", lambda: slave.call(read)),
        (1, "a refused request", lambda: expect_exception(slave, nothing, Outcome.ILLEGAL_VALUE)),
        (2, "a write", lambda: slave.call(write)),
        (3, "a broadcast", lambda: expect_silence(slave, write, "a broadcast write", station=BROADCAST)),
        (4, "a loop-back", lambda: slave.call(Diagnostic(LOOP_BACK))),
        (5, "a slave ID", lambda: slave.call(ReadSlaveId())),
        (5, "a reading of the counter", slave.event_counter),
    ):
        act()
        control_registers.wait_for(Slave.EVENTS, count, f"after {what}")


@source(KV_NANO_SERIAL, "10-20")
def test_counter_survives_a_failed_number_and_new_timing(slave, control_registers):
    slave.call(Diagnostic(CLEAR_COUNTERS))
    slave.call(any_read(slave))
    for what, act in (
        ("a failed change of number", lambda: expect_number_refused(control_registers, 248)),
        ("a change of its timing settings", lambda: apply_the_declared_timing(slave, control_registers)),
    ):
        act()
        if (count := slave.event_counter()) != 1:
            raise slave.fault(f"has {count} in its event counter after a clear, one read and {what}", "1")
