"""Sending and receiving in turn, in text and non-procedure mode: no step disturbs what belongs to another."""

from dataclasses import astuple
from itertools import cycle

from harness.catalog.hardware import Mode
from harness.catalog.kv_control import NonProcedure, Text
from harness.checks import cases, payload
from harness.checks._mixed_steps import Trail, expect_all, row, set_together
from harness.checks._sending import pages
from harness.protocols.storage import JUNK, to_words

ESCAPES = b"\x10\x1b\\}"  # in other protocols, each hides the byte that follows it
TEXT_SESSIONS = {"byte-unit": {}, "word-unit": {"word_unit": 1}}
FREE_SESSIONS = {
    "byte-unit": {"send_header": 0x0200, "send_delimiter": 0x0300, "receive_delimiter": 0x0400},
    "word-unit": {"word_unit": 1, "receive_header": 0x1602},
    "response": {"mode": NonProcedure.RESPONSE, "receive_header": 0x0200},
}


class Ladder:
    """Works the port, and knows what each of its relays and words must hold."""

    def __init__(self, port, settings):
        port.open(**settings)
        self.port, self.control_registers, self.registers = port, port.control_registers, port.registers
        self.is_text, self.responding = port.registers is Text, settings.get("mode") == NonProcedure.RESPONSE
        self.endings, self.lengths = cycle(ESCAPES), cycle((9, 2, 6, 6, 1))
        self.length, self.words, self.outgoing, self.unread, self.made = 0, [], b"", None, 0

    def message(self):
        self.made += 1
        return payload(next(self.lengths) - 1, self.made) + bytes([next(self.endings)])

    def receive(self):
        self.unread = self.message()
        self.port.deliver(self.unread)
        self.control_registers.wait_for(self.registers.RECEIVED, 1, "after data came")

    def take(self):
        self.port.take(self.unread)
        self.unread = None

    def send(self):
        self.control_registers.set(self.registers.SEND, 1)
        self.port.expect_data(self.outgoing[: self.length])
        if self.responding:
            self.receive()
            self.take()
        else:
            self.port.end_sending()

    def expect_nothing_else_moved(self):
        registers, when = self.registers, "after a step that was not for it"
        relays = {registers.ENABLE: 1, registers.RECEIVED: int(self.unread is not None), registers.SEND: 0}
        relays |= {registers.LINE_ERROR: 0, registers.BREAKING: 0}
        if self.is_text:
            relays |= {Text.BYTE_UNIT: 1 - self.port.word_unit, Text.NOT_TRANSFERRED: 0}
        else:
            relays |= {NonProcedure.READY: 1, NonProcedure.OVERRUN: 0, NonProcedure.BAD_SETTING: 0}
        expect_all(self.control_registers, relays, when)
        area = {registers.SEND_LENGTH: self.length} | row(registers.SEND_DATA, self.words, "send data")
        expect_all(self.control_registers, area, when)


def send_new(ladder):
    """it sends new data"""
    ladder.outgoing = payload(4, ladder.made) + bytes([ESCAPES[ladder.made % len(ESCAPES)]])
    ladder.length, ladder.words = len(ladder.outgoing), to_words(ladder.outgoing, ladder.port.word_unit, high=JUNK)
    ladder.port.load(ladder.outgoing)
    ladder.send()


def send_again(ladder):
    """it sends with no word written again"""
    ladder.send()


def send_less(ladder):
    """it sends with only the length written again"""
    ladder.length -= 2
    ladder.control_registers.set(ladder.registers.SEND_LENGTH, ladder.length)
    ladder.send()


def send_edited(ladder):
    """it sends with only the second data word written again"""
    size = 1 if ladder.port.word_unit else 2
    ladder.outgoing = ladder.outgoing[:size] + b"  "[:size] + ladder.outgoing[2 * size :]
    ladder.words = to_words(ladder.outgoing, ladder.port.word_unit, high=JUNK)
    ladder.control_registers.set(ladder.registers.SEND_DATA.after(1), ladder.words[1])
    ladder.send()


def receive(ladder):
    """a message comes and is taken"""
    ladder.receive()
    ladder.take()


def leave_unread(ladder):
    """a message comes and stays unread"""
    ladder.receive()


def take_and_send(ladder):
    """the message is taken in the same scan as a send request rises"""
    port, control_registers = ladder.port, ladder.control_registers
    port.expect_stored(ladder.unread, "after it had sent meanwhile")
    taken = {Text.RECEIVED: 0} if ladder.is_text else {NonProcedure.TAKEN: 1}
    set_together(control_registers, taken | {ladder.registers.SEND: 1})
    port.expect_data(ladder.outgoing[: ladder.length])
    port.end_sending()
    if not ladder.is_text:
        control_registers.wait_for(NonProcedure.RECEIVED, 0, "after read done rose in one scan with a send request")
        control_registers.set(NonProcedure.TAKEN, 0)
    ladder.unread = None


SENDS = (send_new, send_again, send_less, send_edited)
BOTH_WAYS = (send_new, receive, send_again, leave_unread, send_less, take_and_send, receive, send_edited)


@pages("6-12 to 6-15", "8-27 to 8-33")
@cases(settings=lambda port: TEXT_SESSIONS if port.port.mode is Mode.TEXT else FREE_SESSIONS)
def test_each_step_changes_only_what_is_its_own(peer, settings):
    """Each send takes the words as they are then, and no step changes a word or a relay that is the ladder's"""
    ladder, trail = Ladder(peer, settings), Trail()
    if not ladder.responding:
        receive(ladder)  # which drops the error relays that an earlier check has left
    for step in SENDS if ladder.responding else BOTH_WAYS:
        with trail.step(step.__doc__):
            step(ladder)
            ladder.expect_nothing_else_moved()
    if not ladder.is_text:
        framing = row(NonProcedure.FORMAT, astuple(peer.framing), "format")
        expect_all(peer.control_registers, framing, "after it had sent and received")


@pages("6-16", "8-34")
def test_word_unit_leaves_no_high_byte_of_an_earlier_message(peer):
    for word_unit, data in ((0, b"ABCDEFGH"), (1, b"xyz")):
        peer.open(word_unit=word_unit)
        peer.deliver(data)
        peer.take(data)
