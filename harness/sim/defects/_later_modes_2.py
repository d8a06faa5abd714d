"""Slips in the markers, settings and relays of text mode, non-procedure mode and PLC link."""

from dataclasses import replace
from typing import Any

from harness.catalog._plc_link import SharedArea
from harness.catalog.kv_control import Change, Link, NonProcedure, Register, Signals
from harness.protocols.storage import ETX, STX
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.defects.plc_link import master, station
from harness.sim.defects.streams import free, text
from harness.sim.ports._plc_link import LinkPort
from harness.sim.ports._streams import NonProcedurePort, TextPort


def _masks_before_comparing(_: object, sound: Sound, byte: bytes) -> None:
    low = bytes([byte[0] & 0x7F])
    sound(low if low in (STX, ETX) else byte)


def _ends_at_last_etx(port: TextPort, sound: Sound, data: bytes) -> None:
    """It searches what has come from the end."""
    for at in range(len(data) * port.enabled):
        byte, rest = data[at : at + 1], data[at + 1 :].partition(STX)[0]
        if byte == ETX and ETX in rest and port.gathered is not None and len(port.gathered) < port.capacity():
            port.gathered += byte
        else:
            sound(byte)


def _break_leaves_sender_off(port: TextPort) -> None:
    is_off = False

    def edge(_: object, sound: Sound, relay: Register) -> Any:
        nonlocal is_off
        found = sound(relay)
        if found and relay in (Signals.BREAK, Signals.ENABLE):
            is_off = relay == Signals.BREAK and found < 0
        return found

    wraps("relays.edge", edge)(port)
    wraps("send", lambda _, sound, data: port.timeline.time if is_off else sound(data))(port)


def _doubles_length_in_word_units(port: NonProcedurePort, sound: Sound, on: bool) -> None:
    sound(on)
    if port.word_unit:
        port.framing = replace(port.framing, receive_length=2 * port.framing.receive_length)


def _sends_header_once(port: NonProcedurePort, sound: Sound) -> None:
    sound()
    port.framing = replace(port.framing, send_header=0)


def _keeps_setting_error(port: NonProcedurePort, sound: Sound, on: bool) -> None:
    before = port.relays.get(NonProcedure.BAD_SETTING)
    sound(on)
    if before:
        port.relays.set(NonProcedure.BAD_SETTING, 1)


def _defaults_stay_inside(port: NonProcedurePort, sound: Sound, on: bool) -> None:
    before = port.relays.words(NonProcedure.FORMAT, 8)
    sound(on)
    port.relays.put(NonProcedure.FORMAT, before)


def _relays_follow_words(port: LinkPort, sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
    """A packet counts as new only if its words differ."""
    relays, words = port.areas
    shared = words.shared(sender.number)
    own, theirs = (each.device.cells(each.device.model.memory.kind(words.whole.prefix)) for each in (port, sender))
    if area != relays or own[shared.start : shared.stop] != theirs[shared.start : shared.stop]:
        sound(area, cells, sender)


def _longest_cycle_stays_cleared(port: LinkPort) -> None:
    cleared_in = None

    def clear(_: object, sound: Sound, change: Change) -> Any:
        nonlocal cleared_in
        if change is Link.CLEAR_CYCLE:
            cleared_in = port.device.life
        return sound(change)

    def show(_: object, sound: Sound, *arguments: object) -> None:
        sound(*arguments)
        if cleared_in == port.device.life:
            port.relays.set(Link.LONGEST_CYCLE, 0)

    wraps("clear", clear)(port)
    wraps("show", show)(port)


def _updates_polled_relays_only(port: LinkPort, sound: Sound, talking: object, polled: list[int]) -> None:
    before = port.relays.words(Link.LINKED, 16)
    sound(talking, polled)
    for number in set(port.registered) - set(polled):
        port.relays.set(Link.LINKED.after(number), before[number])


DEFECTS = (
    Defect(
        "text-markers-7-bits",
        "82H and 83H in a text act as STX and ETX",
        text,
        wraps("take_byte", _masks_before_comparing),
    ),
    Defect(
        "text-ends-at-last-etx",
        "of two ETX that come together the second ends the text",
        text,
        wraps("take_in", _ends_at_last_etx),
    ),
    Defect(
        "text-mute-after-break",
        "after a break nothing goes out until it is enabled again",
        text,
        _break_leaves_sender_off,
    ),
    Defect(
        "free-word-unit-length-doubled",
        "in word units a fixed length waits for twice as many bytes",
        free,
        wraps("switch", _doubles_length_in_word_units),
    ),
    Defect(
        "free-header-sent-once",
        "only the first message after enable gets the send header",
        free,
        wraps("start_sending", _sends_header_once),
    ),
    Defect(
        "free-setting-error-sticks",
        "the setting error stays ON when it is enabled with a sound format",
        free,
        wraps("switch", _keeps_setting_error),
    ),
    Defect(
        "free-defaults-not-shown",
        "the defaults take effect and are not stored in the format words",
        free,
        wraps("switch", _defaults_stay_inside),
    ),
    Defect(
        "link-relays-need-a-word-change",
        "a change of relays reaches it only together with a change of that station's words",
        station,
        wraps("copy", _relays_follow_words),
    ),
    Defect(
        "link-longest-cycle-stays-0",
        "once cleared, the longest cycle is not measured again",
        master,
        _longest_cycle_stays_cleared,
    ),
    Defect(
        "link-detached-shown-linked",
        "the linked relay of a detached station stays ON",
        master,
        wraps("show", _updates_polled_relays_only),
    ),
)
