"""Headers, delimiters, lengths and storage units, in normal mode."""

from dataclasses import astuple

from harness.catalog.kv_control import Framing, NonProcedure
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, payload, source
from harness.checks._mixed_steps import expect_all, row

HEADERS = {"no-header": 0, "STX": 0x0200, "SYN-STX": 0x1602}
DELIMITERS = {"ETX": 0x0300, "CR-LF": 0x0D0A}
SIZES = {
    f"{name}/{length}": (word_unit, length)
    for name, word_unit, most in (("byte-unit", 0, 512), ("word-unit", 1, 256))
    for length in (1, 5, most)
}
TOO_LONG = {
    "byte-unit": Framing(),
    "word-unit": Framing(word_unit=1),
    "word-unit/length-512": Framing(word_unit=1, receive_length=512),
}


def expect_nothing_received(port, when):
    port.control_registers.expect_steady(NonProcedure.RECEIVED, 0, when)


@source(KV_NANO_SERIAL, "8-22")
@cases(header=lambda port: HEADERS, delimiter=lambda port: {"no-delimiter": 0, **DELIMITERS})
def test_sent_data_is_framed(free_port, header, delimiter):
    free_port.open(send_header=header, send_delimiter=delimiter, receive_header=0x0100, receive_delimiter=0x0400)
    free_port.transmit(b"ABCDE")


@source(KV_NANO_SERIAL, "8-24")
@cases(header=lambda port: HEADERS, delimiter=lambda port: DELIMITERS)
def test_received_data_is_unframed(free_port, header, delimiter):
    free_port.open(receive_header=header, receive_delimiter=delimiter, send_header=0x0100, send_delimiter=0x0400)
    for data in (b"ABCDE", b"FG"):
        free_port.deliver(data)
        free_port.take(data)


@source(KV_NANO_SERIAL, "8-29")
@cases(size=lambda port: SIZES)
def test_length_is_sent(free_port, size):
    word_unit, length = size
    free_port.open(word_unit=word_unit)
    free_port.transmit(payload(length))


@source(KV_NANO_SERIAL, "8-33")
@cases(size=lambda port: SIZES)
def test_length_is_received(free_port, size):
    word_unit, length = size
    free_port.open(word_unit=word_unit)
    free_port.deliver(payload(length))
    free_port.take(payload(length))


@source(KV_NANO_SERIAL, "8-26")
@cases(size=lambda port: SIZES | {"byte-unit/0": (0, 0), "word-unit/0": (1, 0)})
def test_fixed_length(free_port, size):
    word_unit, length = size
    free_port.open(word_unit=word_unit, receive_delimiter=0, receive_length=length)
    data = payload(length or free_port.capacity)
    free_port.deliver(data)
    free_port.take(data)


@source(KV_NANO_SERIAL, "8-14 and 8-26")
@cases(framing=lambda port: TOO_LONG)
def test_data_that_is_too_long_overruns_nothing(free_port, framing):
    """Data that is too long for the receive area leaves the settings behind that area alone"""
    control_registers, when = free_port.control_registers, "after data that was two bytes too long"
    free_port.open()
    free_port.enable(framing)
    relays = [NonProcedure.READY, NonProcedure.BAD_SETTING]
    control_registers.eventually(lambda: any(control_registers.get_all(relays)), control_registers.patience)
    free_port.deliver(payload(free_port.capacity + 2))
    taken = control_registers.eventually(lambda: control_registers.get(NonProcedure.RECEIVED), free_port.response_time)
    if taken and (length := control_registers.get(NonProcedure.RECEIVED_LENGTH)) > free_port.capacity:
        raise control_registers.wrong(NonProcedure.RECEIVED_LENGTH, length, [free_port.capacity], when)
    expect_all(control_registers, row(NonProcedure.FORMAT, astuple(framing), "format"), when)
    free_port.open()
    free_port.deliver(b"NEXT")
    free_port.take(b"NEXT", "after a sequence clear had followed data that was too long")


@source(KV_NANO_SERIAL, "8-8")
def test_fixed_length_waits_for_the_rest_and_keeps_the_surplus(free_port):
    free_port.open(receive_delimiter=0, receive_length=4)
    free_port.deliver(b"ABC")
    expect_nothing_received(free_port, "after 3 bytes of 4")
    free_port.deliver(b"DEF")
    free_port.take(b"ABCD")
    free_port.deliver(b"GH")
    free_port.take(b"EFGH", "after the surplus of one message and the rest of the next")


@source(KV_NANO_SERIAL, "8-7")
def test_data_without_the_header_is_not_taken(free_port):
    free_port.open(receive_header=HEADERS["STX"])
    free_port.say(b"LOST\r\n", "data without the header")
    expect_nothing_received(free_port, "after data without the header")
    free_port.deliver(b"KEPT")
    free_port.take(b"KEPT")


@source(KV_NANO_SERIAL, "8-25")
def test_half_a_delimiter_is_data(free_port):
    free_port.open()
    free_port.say(b"A\rB\nC", "data with half a delimiter")
    expect_nothing_received(free_port, "before the delimiter")
    free_port.say(b"\r\n", "the delimiter")
    free_port.take(b"A\rB\nC")


@source(KV_NANO_SERIAL, "8-35")
def test_defaults_are_stored_on_request(free_port):
    control_registers = free_port.control_registers
    free_port.close()
    control_registers.set(NonProcedure.FORMAT, astuple(Framing(1, 1, 100, 0x0200, 0x0300, 0x0100, 0x0400, 7)))
    control_registers.set(NonProcedure.DEFAULTS, 1)
    control_registers.expect_steady(NonProcedure.FORMAT, 1, "before it was enabled")
    control_registers.set(NonProcedure.ENABLE, 1)
    control_registers.wait_for(NonProcedure.READY, 1, "after it was enabled")
    for at, default in enumerate((0, 0, 0, 0, 0x0D0A, 0, 0x0D0A, 0)):
        control_registers.expect(NonProcedure.FORMAT.after(at), default, "after a request for the defaults")
    free_port.framing, free_port.word_unit = Framing(), 0
    free_port.transmit(b"KEYENCE")
    free_port.deliver(b"DEFAULTS")
    free_port.take(b"DEFAULTS", "after a request for the defaults")
    control_registers.set(NonProcedure.ENABLE, 0)
    control_registers.wait_for(NonProcedure.READY, 0, "after it was disabled")
    control_registers.set(NonProcedure.FORMAT, 1)
    control_registers.set(NonProcedure.ENABLE, 1)
    control_registers.wait_for(
        NonProcedure.FORMAT, 0, "after enable rose again with the request for the defaults still ON"
    )


@source(KV_NANO_SERIAL, "8-27")
def test_settings_are_read_when_it_is_enabled(free_port):
    free_port.open()
    free_port.control_registers.set(NonProcedure.FORMAT, astuple(Framing(send_header=0x0200, send_delimiter=0x0300)))
    free_port.transmit(b"ABCDE")
