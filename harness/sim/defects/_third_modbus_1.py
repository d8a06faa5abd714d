"""Slips in the Modbus slaves of PLCs: bit arithmetic, copying, ASCII digits and the KV Nano's bookkeeping."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from harness.catalog.kv_control import Change, Slave
from harness.protocols.framing import Encoding
from harness.protocols.modbus import BROADCAST, EXCEPTION_FLAG, Function, ReadWrite, Request, Table, WriteMany
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, misreads, plc, serves, speaks
from harness.testbed.endpoints import Endpoint
from harness.testbed.schema import StationBy

_DIGITS_AFTER_NINE = bytes.maketrans(b";<=>?", b"BCDEF")


def _numbered_by_ladder(port: Endpoint) -> bool:
    return kv(port) and port.port.station_by is StationBy.LADDER


def _has_long_counters(port: Endpoint) -> bool:
    return plc(port) and any(area.step > 1 for area in port.profile.areas)


def _without_spare_byte(write: WriteMany) -> WriteMany:
    has_spare = write.count % 8 == 0 and len(write.data) == write.count // 8 + 1
    return replace(write, data=write.data[:-1]) if has_spare else write


def _up_to_zero_word(write: WriteMany) -> WriteMany:
    size = len(write.data)
    end = next((at for at in range(0, size, 2) if write.data[at : at + 2] == b"\0\0"), size)
    return replace(write, data=write.data[:end].ljust(size, b"\0"))


def _overlays_at_start(_: Any, sound: Sound, request: Request) -> bytes:
    answer: bytes = sound(request)
    if isinstance(request, ReadWrite):
        read, write = request.read, request.write
        if write.address < read.address < write.address + write.count:
            size = 2 * min(read.count, write.address + write.count - read.address)
            return answer[:2] + write.data[:size] + answer[2 + size :]
    return answer


def _shifts_in_sign(_: Any, sound: Sound, table: Table, address: int, count: int) -> list[int]:
    values: list[int] = sound(table, address, count)
    rest = -address % 16  # of the first word
    if table.bits == 1 and 0 < rest < count and values[rest - 1]:
        values[rest:16] = [1] * len(values[rest:16])
    return values


def _mask_extends(port: Any, sound: Sound, request: Request) -> bytes:
    answer: bytes = sound(request)
    address = int.from_bytes(request.pdu[1:3], "big")
    if request.function == Function.WRITE_COIL and address % 32 == 15:
        port.logic.store(Table.COILS, address + 1, [int(request.pdu[3] != 0)] * 16)
    return answer


def _low_word_extends(port: Any, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    sound(table, address, values)
    area = port.logic.profile.area_at(table, address)
    if area and area.step > 1 and len(values) > 1:
        cells = port.device.cells(area.kind)
        for cell in area.cells(range(address, min(address + len(values), area.addresses.stop))):
            if cells[cell] & 0x8000:
                cells[cell] |= 0xFFFF0000


def _stays_deselected(port: Any) -> None:
    deselected = False

    def receive(sound: Sound, station: int, pdu: bytes) -> None:
        nonlocal deselected
        if station != BROADCAST:
            deselected = station != port.station
        if station != BROADCAST or not deselected:
            sound(station, pdu)

    around(port, "receive", receive)


def _exception_in_echo(_: Any, sound: Sound, pdu: bytes) -> bytes:
    answer: bytes = sound(pdu)
    return answer + pdu[2:5] if answer[0] == Function.WRITE_COILS | EXCEPTION_FLAG else answer


def _lrc_unpadded(_: Any, sound: Sound, reply: bytes) -> bytes:
    frame: bytes = sound(reply)
    return frame[:-4] + frame[-4:].removeprefix(b"0")


def _counts_both_halves(port: Any, sound: Sound, request: Request) -> bytes:
    answer: bytes = sound(request)
    port.logic.events += isinstance(request, ReadWrite)
    return answer


def _waits_after_bad_count(port: Any, sound: Sound, reply: bytes) -> bytes:
    if reply[0] & EXCEPTION_FLAG and reply[1] == 3:
        port.discard(b"")
    frame: bytes = sound(reply)
    return frame


def _drops_both(_: Any, sound: Sound, change: Change) -> None:
    sound(Slave.NUMBERING)
    sound(Slave.TIMING)


def _shows_refused(port: Any, sound: Sound, change: Change) -> bool:
    accepted: bool = sound(change)
    port.relays.set(Slave.STATION.applied, port.relays.get(Slave.STATION.wanted))
    return accepted


def _compares_signed(_: Any, sound: Sound, station: int, pdu: bytes) -> None:
    if station < 0x80:
        sound(station, pdu)


def _takes_back_event(port: Any, sound: Sound, pdu: bytes) -> bytes:
    answer: bytes = sound(pdu)
    if answer[0] & EXCEPTION_FLAG:
        port.logic.events = max(port.logic.events - 1, 0)
    return answer


DEFECTS = (
    Defect(
        "spare-coil-byte-taken",
        "0FH for a multiple of 8 coils also takes a byte count that is one too high",
        serves(0x0F, room=8),
        misreads(0x0F, _without_spare_byte),
    ),
    Defect(
        "block-ends-at-zero-word",
        "10H copies its values as a text, so all after the first 0000H are stored as 0",
        serves(0x10, room=3),
        misreads(0x10, _up_to_zero_word),
    ),
    Defect(
        "overlap-of-17-loses-offset",
        "a read of 17H that starts inside its write shows the write's first values",
        serves(0x17, room=3),
        wraps("logic.execute", _overlays_at_start),
    ),
    Defect(
        "bit-read-shifts-in-sign",
        "a read of bits from inside a word whose bit 15 is on shows the next word's first bits on",
        serves(0x01, 0x05, room=32),
        wraps("logic.load", _shifts_in_sign),
    ),
    Defect(
        "coil-15-mask-extends",
        "05H to bit 15 of a 32-bit word also switches the 16 coils above it",
        serves(0x01, 0x05, room=64),
        wraps("logic.execute", _mask_extends),
    ),
    Defect(
        "long-counter-low-word-signed",
        "a 32-bit counter that is written with a low word of 8000H or more gets the high word FFFFH",
        _has_long_counters,
        wraps("logic.store", _low_word_extends),
    ),
    Defect(
        "foreign-frame-costs-broadcasts",
        "after a request to another station it ignores broadcasts until it is addressed",
        serial(serves(0x03, 0x06)),
        _stays_deselected,
    ),
    Defect(
        "exception-of-0f-echo-long",
        "an exception to 0FH is as long as the normal reply",
        serial(serves(0x0F)),
        wraps("logic.respond", _exception_in_echo),
    ),
    Defect(
        "reply-lrc-unpadded",
        "an LRC below 10H is sent as one digit",
        speaks(Encoding.ASCII),
        wraps("frame", _lrc_unpadded),
    ),
    Defect(
        "signs-after-nine-are-digits",
        "the characters 3BH to 3FH in an ASCII request count as B to F",
        speaks(Encoding.ASCII),
        wraps("take_in", lambda _, sound, data: sound(data.translate(_DIGITS_AFTER_NINE))),
    ),
    Defect("read-write-counted-twice", "17H counts as two events", kv, wraps("logic.execute", _counts_both_halves)),
    Defect(
        "exception-takes-back-an-event",
        "an exception takes an event off the counter, though none was added",
        kv,
        wraps("logic.respond", _takes_back_event),
    ),
    Defect(
        "bad-count-taken-for-damage",
        "after exception 03 it is deaf for the master timeout",
        serial(kv),
        wraps("frame", _waits_after_bad_count),
    ),
    Defect(
        "done-relays-drop-together",
        "the fall of either request relay clears the done relays of both",
        kv,
        wraps("relays.drop", _drops_both),
    ),
    Defect(
        "refused-station-shown",
        "CM5005 shows a refused station number while the old one stays in use",
        kv,
        wraps("relays.take_station", _shows_refused),
    ),
    Defect(
        "station-compared-signed",
        "a station number above 127 is taken and shown, and never answers",
        _numbered_by_ladder,
        wraps("receive", _compares_signed),
    ),
)
