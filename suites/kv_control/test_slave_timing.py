"""The Modbus slave's timing settings, measured on the wire."""

from dataclasses import replace

from harness.bench.line import Pause
from harness.catalog.kv_control import TICK, Slave
from harness.catalog.modbus import Timeouts
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, expect, source
from harness.checks._timing import SAMPLES, expect_duration, expect_gap, margin
from harness.checks.damage import flipped
from harness.checks.modbus_cases import any_read, unmapped
from harness.drivers._observer import Between
from harness.errors import CannotRun
from harness.protocols.modbus import Outcome, Read, Table

page = source(KV_NANO_SERIAL, "10-12")


def set_timing(slave, control_registers, inter_character=0.1, master=0.3, delay=0.0):
    """In seconds. The harness paces the bus by them from here on."""
    slave.finish()
    ticks = (round(seconds / TICK) for seconds in (inter_character, master, delay))
    control_registers.apply(Slave.TIMING, dict(zip(Slave.TIMING.settings, ticks, strict=True)))
    slave.profile, slave.send_delay = replace(slave.profile, timeouts=Timeouts(inter_character, master)), delay


def require_no_other_kv(slave):
    if sum(bool(port.profile.timeouts) for port in slave.bench.layout.slaves_on(slave.endpoint.port.bus)) > 1:
        raise CannotRun(f"needs to be the only KV on bus {slave.endpoint.port.bus}, since it breaks the others' waits")


@page
@cases(wanted=lambda port: {"shorter": Outcome.ACCEPTED, "longer": Outcome.SILENCE})
def test_inter_character_timeout_takes_effect(slave, control_registers, wanted):
    set_timing(slave, control_registers, inter_character=0.4, master=0.1)
    expect_gap(slave, wanted)


@page
def test_send_delay_takes_effect(slave, control_registers):
    def reply_time():
        slave.call(any_read(slave))
        return slave.last.reply_time

    set_timing(slave, control_registers)
    prompt = min(reply_time() for _ in range(SAMPLES))
    set_timing(slave, control_registers, delay=0.5)

    def attempt():
        # The manual does not say whether the delay is added to the usual reply time or covers it.
        delayed = reply_time()
        return Between(delayed - prompt - slave.uncertainty, delayed + slave.uncertainty)

    expect_duration(slave, "send-delay", 0.5, attempt)


@page
def test_send_delay_holds_for_an_exception_too(slave, control_registers):
    set_timing(slave, control_registers, delay=0.2)
    expect(slave, Read(Table.HOLDING, unmapped(slave, Table.HOLDING)), (Outcome.ILLEGAL_ADDRESS,))
    if (delayed := slave.last.reply_time) + slave.uncertainty < 0.2 - margin(0.2):
        raise slave.fault(f"sent an exception after {delayed * 1000:.0f} ms, with the send delay at 200 ms")


@source(KV_NANO_SERIAL, "10-5")
@cases(master=lambda port: {"300-ms": 0.3, "1500-ms": 1.5})
def test_it_answers_once_the_master_timeout_has_passed(slave, control_registers, master):
    """After a damaged frame, it answers again once the master timeout has passed"""
    set_timing(slave, control_registers, master=master)
    slave.ask(any_read(slave), reply_due=False, damage=flipped(slave))
    damaged = slave.last
    slave.call(any_read(slave), "the first after a damaged frame and the master timeout")
    slave.measure("rest", slave.last.chunks[0].time - damaged.sent_until, low=master)


@source(KV_NANO_SERIAL, "10-5")
def test_request_inside_the_master_timeout(slave, control_registers):
    """The manual tells a master to wait, and does not promise silence to one that does not"""
    require_no_other_kv(slave)
    set_timing(slave, control_registers, master=1.5)
    request = any_read(slave)
    damaged = flipped(slave)(slave.framer.encode(slave.station, request.pdu))
    pause = Pause(len(damaged), 1.5 - 2 * margin(1.5))
    answer = slave.ask(request, reply_due=False, damage=lambda frame: damaged + frame, pause=pause)
    if answer.outcome not in (Outcome.SILENCE, Outcome.ACCEPTED):
        raise slave.fault(f"gave {answer.outcome} to a valid request after a damaged one", "silence or a normal reply")
    slave.observe("master-timeout/early-request", answer.outcome)
    slave.call(request, "the first after the master timeout")
