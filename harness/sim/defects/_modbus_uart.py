"""Defects of a Modbus slave's UART handler: special bytes, buffers, and what it makes of a damaged frame."""

import re
from collections.abc import Callable
from contextlib import suppress

from harness.protocols.framing import crc16
from harness.protocols.modbus import BROADCAST, Function, Malformed
from harness.sim.defects._model_file_fits import if_listed, or_broadcasts, or_writes
from harness.sim.defects._slave_patches import speaks_ascii, speaks_rtu
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Fits, Patch, Sound, around, wraps
from harness.sim.defects.modbus_patches import plc, serves, slave
from harness.sim.ports._modbus_slave import ModbusPort

_rtu_memory = serves(0x03, 0x06, 0x10, room=64, among=lambda port: plc(port) and speaks_rtu(port))


def _rtu_coils(room: int) -> Fits:
    return serves(0x01, 0x0F, room=room, among=lambda port: plc(port) and speaks_rtu(port))


def _hears(edit: Callable[[bytes], bytes]) -> Patch:
    return wraps("take_in", lambda _, sound, data: sound(edit(data)))


def _drops(condition: Callable[[bytes], object]) -> Patch:
    return _hears(lambda data: b"" if condition(data) else data)


def _sends(edit: Callable[[bytes], bytes]) -> Patch:
    return wraps("frame", lambda _, sound, pdu: edit(sound(pdu)))


def _hangs_on(condition: Callable[[bytes], object]) -> Patch:
    def take_in(port: ModbusPort, sound: Sound, data: bytes) -> None:
        if condition(data):
            port.device.awake = False
        else:
            sound(data)

    return wraps("take_in", take_in)


def _skips_checksum(condition: Callable[[ModbusPort, bytes], object]) -> Patch:
    """`condition` gets the station, the PDU and the checksum as they came."""

    def take_in(port: ModbusPort, sound: Sound, data: bytes) -> None:
        with suppress(Malformed):
            content = port.framer.unwrap(data)
            body = content[: -len(port.framer.checksum(b""))]
            if len(body) > 1 and condition(port, content):
                data = port.framer.encode(body[0], body[1:])
        sound(data)

    return wraps("take_in", take_in)


def _ends_at_first_right_crc(data: bytes) -> bytes:
    if data[1:2] != bytes([Function.WRITE_REGISTERS]):
        return data
    return next((data[:end] for end in range(8, min(len(data), 40)) if crc16(data[:end]) == b"\0\0"), data)


def _hunts_for_a_request(data: bytes) -> bytes:
    starts = (at for at in range(1, len(data) - 7) if data[at : at + 2] == data[:1] + b"\3")
    return next((data[at : at + 8] for at in starts if crc16(data[at : at + 8]) == b"\0\0"), data)


def _keeps_its_buffer(port: ModbusPort) -> None:
    last = b""

    def take_in(sound: Sound, data: bytes) -> None:
        nonlocal last
        last = data + last[len(data) :] if len(data) < len(last) == 8 else data
        sound(last)

    around(port, "take_in", take_in)


def _keeps_a_lone_byte(port: ModbusPort) -> None:
    kept = b""

    def take_in(sound: Sound, data: bytes) -> None:
        nonlocal kept
        data, kept = (b"", data) if len(data) == 1 else (kept + data, b"")
        sound(data)

    around(port, "take_in", take_in)


def _leaks_on_damage(port: ModbusPort) -> None:
    in_a_row = 0

    def discard(sound: Sound, damaged: bytes) -> None:
        nonlocal in_a_row
        in_a_row += 1
        port.device.awake = in_a_row < 16
        sound(damaged)

    def answer(sound: Sound, pdu: bytes) -> None:
        nonlocal in_a_row
        in_a_row = 0
        sound(pdu)

    around(port, "discard", discard)
    around(port, "answer", answer)


def _dozes(port: ModbusPort) -> None:
    heard_at: float | None = None

    def take_in(sound: Sound, data: bytes) -> None:
        nonlocal heard_at
        asleep = heard_at is not None and port.timeline.time - heard_at > 60
        heard_at = port.timeline.time
        sound(data[asleep:])

    around(port, "take_in", take_in)


def _slow_to_listen(port: ModbusPort, sound: Sound, data: bytes) -> float:
    end: float = sound(data)
    port.deaf_until = max(port.deaf_until, end + 2 * port.silence)
    return end


def _impatient(port: ModbusPort, sound: Sound, data: bytes) -> None:
    sound(data)
    if not data.endswith(b"\n"):
        port.deaf_until = port.timeline.time + 0.9


def _first_colon_counts(port: ModbusPort, sound: Sound, data: bytes) -> None:
    sound(b"" if data.count(b":") > 1 else data)


DEFECTS = (
    Defect(
        "xon-xoff-swallowed",
        "the byte values 11H and 13H in a request are lost",
        speaks_rtu,
        _hears(lambda it: it[:2] + it[2:].translate(None, b"\x11\x13")),
    ),
    Defect(
        "escape-byte-swallowed",
        "a request loses the byte value 7DH",
        speaks_rtu,
        _hears(lambda it: it.replace(b"\x7d", b"")),
    ),
    Defect(
        "request-crc-ends-in-00",
        "a request whose checksum ends in the byte value 00 is lost",
        if_listed(speaks_rtu, lambda port: port.profile.knows_its_map and not port.profile.whole_values),
        _hears(lambda it: it.rstrip(b"\0")),
    ),
    Defect(
        "request-crc-ends-in-ff",
        "a request whose checksum ends in the byte value FF is lost",
        speaks_rtu,
        _hears(lambda it: it.rstrip(b"\xff")),
    ),
    Defect(
        "request-crc-0000",
        "a request with the special checksum 0000 is lost",
        _rtu_memory,
        _drops(lambda it: it.endswith(b"\0\0")),
    ),
    Defect(
        "request-crc-cr-lf",
        "the special checksum 0D 0A is cut off",
        _rtu_memory,
        _hears(lambda it: it.removesuffix(b"\r\n")),
    ),
    Defect(
        "reply-crc-ffff",
        "the special checksum FFFF of a reply is not sent",
        _rtu_memory,
        _sends(lambda it: it.removesuffix(b"\xff\xff")),
    ),
    Defect(
        "reply-ff-doubled",
        "the byte value FF in the data of a reply is doubled",
        _rtu_memory,
        _sends(lambda it: it.replace(b"\xff", b"\xff\xff")),
    ),
    Defect("modem-escape", "+++ in the data of a write ends the frame", _rtu_memory, _drops(lambda it: b"+++" in it)),
    Defect(
        "zeros-taken-for-break",
        "a run of 32 bytes 00 in the data ends the frame",
        _rtu_memory,
        _drops(lambda it: bytes(32) in it),
    ),
    Defect(
        "ends-at-first-right-crc",
        "data that looks like the frame's CRC ends it",
        _rtu_memory,
        _hears(_ends_at_first_right_crc),
    ),
    Defect(
        "hunts-for-a-request",
        "data that looks like a frame is taken for one",
        _rtu_memory,
        _hears(_hunts_for_a_request),
    ),
    Defect(
        "request-fills-fifo",
        "a write of coils whose length is 64 bytes is lost",
        _rtu_coils(512),
        _drops(lambda it: len(it) == 64),
    ),
    Defect(
        "request-one-past-fifo",
        "a write whose length is 65 bytes is lost",
        _rtu_memory,
        _drops(lambda it: len(it) == 65),
    ),
    Defect(
        "reply-fills-dma",
        "a read of coils whose length is 128 bytes lacks the last",
        _rtu_coils(1024),
        _sends(lambda it: it[:-1] if len(it) == 128 else it),
    ),
    Defect(
        "reply-one-past-fifo",
        "a read whose length is 33 bytes lacks the last",
        _rtu_memory,
        _sends(lambda it: it[:-1] if len(it) == 33 else it),
    ),
    Defect("stale-buffer", "the last request fills up a cut frame", speaks_rtu, _keeps_its_buffer),
    Defect("lone-byte-kept", "a tiny frame of one byte stays in the buffer", speaks_rtu, _keeps_a_lone_byte),
    Defect(
        "length-underflows",
        "a tiny frame of a station and its CRC hangs it",
        speaks_rtu,
        _hangs_on(lambda it: len(it) == 3 and crc16(it) == b"\0\0"),
    ),
    Defect(
        "empty-frame-hangs",
        "a tiny frame of a colon and CR LF hangs it",
        speaks_ascii,
        _hangs_on(lambda it: it == b":\r\n"),
    ),
    Defect(
        "function-before-checksum",
        "a damaged unknown function is answered",
        serial(slave),
        _skips_checksum(lambda port, it: it[1] not in port.logic.functions),
    ),
    Defect(
        "broadcast-unchecked",
        "a damaged broadcast is stored",
        serial(or_broadcasts(serves(0x06), 0x06)),
        _skips_checksum(lambda _, it: it[0] == BROADCAST),
    ),
    Defect(
        "block-write-unchecked",
        "a damaged block write by 10H is stored",
        serial(or_writes(serves(0x10, room=8), 0x10)),
        _skips_checksum(lambda _, it: it[1] == Function.WRITE_REGISTERS),
    ),
    Defect(
        "blank-crc-accepted",
        "a blank checksum, 0000, is not checked",
        speaks_rtu,
        _skips_checksum(lambda _, it: it.endswith(b"\0\0")),
    ),
    Defect("damage-leaks", "16 damaged frames in a row hang it", speaks_rtu, _leaks_on_damage),
    Defect("dozes-when-idle", "the first byte after an idle minute is lost", serial(slave), _dozes),
    Defect(
        "slow-to-listen", "it is deaf for seven characters after a reply", speaks_rtu, wraps("send", _slow_to_listen)
    ),
    Defect(
        "colon-does-not-restart",
        "a colon in mid-frame starts no new frame",
        speaks_ascii,
        wraps("take_in", _first_colon_counts),
    ),
    Defect(
        "noise-before-colon",
        "characters before the colon spoil the frame",
        speaks_ascii,
        _drops(lambda it: it.find(b":") > 0),
    ),
    Defect(
        "odd-digit-dropped",
        "an odd digit in a misspelt frame is overlooked",
        speaks_ascii,
        _hears(lambda it: re.sub(rb"^(:(?:\w\w)+)\w\r", rb"\1\r", it)),
    ),
    Defect(
        "non-hex-as-zero",
        "a letter G in a misspelt frame counts as 0",
        speaks_ascii,
        _hears(lambda it: it.replace(b"G", b"0")),
    ),
    Defect(
        "ends-at-cr",
        "a misspelt frame with no LF is answered",
        speaks_ascii,
        _hears(lambda it: re.sub(rb"\r$(?!\n)", b"\r\n", it)),
    ),
    Defect(
        "ends-at-lf",
        "a misspelt frame with no CR is answered",
        speaks_ascii,
        _hears(lambda it: re.sub(rb"(?<=\w)\n", b"\r\n", it)),
    ),
    Defect(
        "slow-characters-lost", "a pause between characters loses the frame", speaks_ascii, wraps("take_in", _impatient)
    ),
    Defect(
        "lrc-00-lost",
        "a request with the special checksum 00 is lost",
        serves(0x03, 0x06, among=speaks_ascii),
        _drops(lambda it: it.endswith(b"00\r\n")),
    ),
)
