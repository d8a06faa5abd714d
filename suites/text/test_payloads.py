"""Data that firmware may take for something else, in text and non-procedure mode."""

from harness.catalog.kv_control import NonProcedure, Text
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, payload, source
from harness.checks._sending import pages
from harness.checks._special_bytes import SPECIAL_BYTES
from harness.protocols.storage import ETX, STX

PAUSE = 0.55  # over five times the Modbus slave's timeout between characters
units = cases(word_unit=lambda port: {"byte-unit": 0, "word-unit": 1})


def messages(port, values):
    """Every value, and then short ones with what might be trimmed at their ends."""
    whole = [values[at : at + port.capacity] for at in range(0, len(values), port.capacity)]
    return [*whole, b"\0A\0\0", values[-1:] + b"A" + values[-1:], b"\n A \r"]


@pages("6-5", "8-29")
@units
def test_every_byte_value_is_sent(peer, word_unit):
    peer.open(word_unit=word_unit)
    for data in (*messages(peer, peer.byte_values), b"A\r\nB\r\n"):
        peer.transmit(data)


@pages("6-6", "8-7")
@units
def test_every_byte_value_is_received(peer, word_unit):
    peer.open(word_unit=word_unit)
    is_text = peer.registers is Text
    for data in (*messages(peer, peer.byte_values.replace(STX + ETX, b"") if is_text else peer.byte_values), b"Z"):
        peer.deliver(data)
        peer.take(data)
    peer.control_registers.expect(peer.registers.LINE_ERROR, 0, "after sound data")


@pages("6-5 and 6-6", "8-6 and 8-7")
def test_special_byte_may_stand_at_either_end(peer):
    """A byte that other protocols trim or take for an escape may begin and end the data"""
    peer.open()
    for byte in sorted(set(SPECIAL_BYTES + b"\x04\x1a \\}\x82\x83") & set(peer.byte_values) - set(ETX)):
        data = bytes([byte, ord("A"), byte])
        peer.transmit(data)
        peer.deliver(data)
        peer.take(data)


@pages("6-6", "8-7")
def test_messages_pass_the_end_of_any_small_buffer(peer):
    """A run of 2200 bytes in one session arrives unchanged"""
    peer.open()
    length = peer.capacity - 11
    for seed in range(2200 // length + 1):
        peer.deliver(payload(length, seed))
        peer.take(payload(length, seed), f"for message {seed + 1} of a run")


@pages("6-6", "8-7")
def test_pause_does_not_end_a_message(peer):
    """A pause does not end a message"""
    peer.open()
    frame = peer.framed(b"SLOW")
    for at in range(len(frame) - 1):
        peer.say(frame[at : at + 1], "one byte of a message")
        peer.wait(PAUSE if at == 2 else 0.02)
    peer.control_registers.expect(peer.registers.RECEIVED, 0, "before the last byte of a message with pauses")
    peer.say(frame[-1:], "the last byte")
    peer.take(b"SLOW", "after a message with pauses")


@pages("6-8", "8-14")
@units
def test_longest_message_stays_in_its_area(peer, word_unit):
    """The longest message stays in its area, and leaves nothing behind for the next"""
    peer.open(word_unit=word_unit)
    # Neither word is read again before the next send or enable, and 1 is valid in both.
    next_word = Text.SEND_LENGTH if peer.registers is Text else NonProcedure.FORMAT
    peer.control_registers.set(next_word, 1)
    for data in (payload(peer.capacity), b"NEXT"):
        peer.deliver(data)
        peer.take(data)
    peer.control_registers.expect(next_word, 1, "after a message filled the area before it")


@source(KV_NANO_SERIAL, "6-6")
def test_second_stx_gives_back_all_the_room(text_port):
    """A second STX gives back all the room"""
    text_port.open()
    data = payload(text_port.capacity)
    for lost in (b"", b"ODD", payload(text_port.capacity, 1)):
        text_port.say(STX + lost + STX + data + ETX, "two STX")
        text_port.take(data, f"after a second STX had dropped {len(lost)} bytes")
