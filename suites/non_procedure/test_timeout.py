"""What starts the response timeout, and what stops it."""

from harness.catalog.kv_control import TICK, NonProcedure
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, long_running, payload, source
from harness.checks._sending import expect_only_after_sending
from harness.checks._timing import expect_duration, expect_patience, margin, measurable
from harness.errors import CannotRun

page = source(KV_NANO_SERIAL, "8-21")


def open_without_error(port, ticks, **settings):
    """Only a sound exchange is sure to drop an earlier error, and it must not be hurried."""
    if port.control_registers.get(NonProcedure.LINE_ERROR):
        port.open()
        port.transmit(b"M")
        port.deliver(b"OK")
        port.take(b"OK")
        port.control_registers.wait_for(NonProcedure.LINE_ERROR, 0, "after a sound exchange")
    port.open(**{"mode": NonProcedure.RESPONSE, "timeout": ticks} | settings)


def timeout_to_set(port):
    return measurable(port, lambda: port.control_registers.get(NonProcedure.READY))


@page
def test_timeout_starts_when_the_last_byte_has_left(free_port):
    """The shortest timeout starts neither with enable nor with the request, but when the last byte has left"""
    open_without_error(free_port, 1)
    free_port.control_registers.expect_steady(NonProcedure.LINE_ERROR, 0, "before anything was sent")
    expect_only_after_sending(free_port, payload(free_port.capacity), NonProcedure.LINE_ERROR, 1)


@page
def test_timeout_is_for_response_mode_only(free_port):
    open_without_error(free_port, 1, mode=NonProcedure.NORMAL)
    free_port.request_sending(b"M")
    free_port.control_registers.expect_steady(NonProcedure.LINE_ERROR, 0, "in normal mode, which awaits no response")


@page
def test_timeout_starts_anew_with_each_request(free_port):
    nominal, control_registers = timeout_to_set(free_port), free_port.control_registers

    def is_taken(delay):
        sent = free_port.request_sending(b"M")
        free_port.wait(sent.earliest + delay - free_port.clock.now())
        timed_out = control_registers.get(NonProcedure.LINE_ERROR)
        if not timed_out and free_port.clock.now() > sent.earliest + nominal - margin(nominal) / 2:
            raise CannotRun(f"needs a faster host-link port on {free_port.endpoint.device_name}, to answer in time")
        free_port.deliver(b"OK")
        taken = not timed_out and control_registers.eventually(
            lambda: control_registers.get(NonProcedure.RECEIVED), free_port.patience
        )
        free_port.acknowledge()
        return taken

    def attempt(delay):
        open_without_error(free_port, round(nominal / TICK))
        return is_taken(0.8 * delay) and is_taken(0.8 * delay)

    expect_patience(free_port, nominal, attempt)


@source(KV_NANO_SERIAL, "8-7 and 8-21")
def test_what_is_no_response_neither_stops_nor_restarts_the_timeout(free_port):
    nominal = timeout_to_set(free_port)

    def attempt():
        open_without_error(free_port, round(nominal / TICK), receive_header=0x0200)
        sent = free_port.request_sending(b"M")
        free_port.wait(sent.earliest + 0.6 * nominal - free_port.clock.now())
        free_port.say(b"OK\r\n\x02OK", "a response without its header, and one without its delimiter")
        when = "when no whole response came"
        return free_port.control_registers.wait_for(NonProcedure.LINE_ERROR, 1, when, 3 * nominal) - sent

    expect_duration(free_port, "response-timeout", nominal, attempt)
    free_port.control_registers.expect(NonProcedure.RECEIVED, 0, "after a timeout")


@source(KV_NANO_SERIAL, "8-36")
def test_sequence_clear_stops_the_timeout(free_port):
    nominal, control_registers = timeout_to_set(free_port), free_port.control_registers
    open_without_error(free_port, round(nominal / TICK))
    sent = free_port.request_sending(b"M")
    control_registers.set(NonProcedure.CLEARING.request, 1)
    cleared = control_registers.wait_for(NonProcedure.CLEARING.done, 1, "after its request rose")
    if cleared.latest > sent.earliest + nominal - margin(nominal):
        raise CannotRun(f"needs a faster host-link port on {free_port.endpoint.device_name}, to clear in time")
    control_registers.set(NonProcedure.CLEARING.request, 0)
    again = free_port.hear("the request again, or nothing", nominal + margin(nominal))
    free_port.observe("send-request-held-through-a-clear", "sent again" if again else "not sent again")
    if not again:
        control_registers.expect(NonProcedure.LINE_ERROR, 0, "for a request that a sequence clear had ended")


@page
@cases(ticks=lambda port: {"257": 257, "656": 656, "4095": 4095})
def test_long_timeout_does_not_come_early(free_port, ticks):
    """A long timeout is not cut to a byte or to 16 bits of 100 us, nor read with a sign"""
    control_registers, nominal = free_port.control_registers, ticks * TICK
    open_without_error(free_port, ticks)
    sent = free_port.request_sending(b"M")
    free_port.wait(5 * TICK)
    timed_out = control_registers.get(NonProcedure.LINE_ERROR)
    if free_port.clock.now() > sent.earliest + nominal - margin(nominal):
        raise CannotRun(f"needs a faster host-link port on {free_port.endpoint.device_name}, to look in time")
    if timed_out:
        raise control_registers.wrong(NonProcedure.LINE_ERROR, 1, [0], f"too early for a timeout of {nominal:g} s")


@page
@long_running
def test_timeout_of_zero_is_no_default(free_port):
    """A timeout of 0 does not stand for 2 s, as it does in the Modbus modes"""
    open_without_error(free_port, 0)
    free_port.request_sending(b"M")
    free_port.wait(2 + margin(2))
    free_port.control_registers.expect(NonProcedure.LINE_ERROR, 0, "with no timeout set")
