"""Slips of a Modbus slave's receiver: line errors, buffers, timers, and state that the last frame leaves."""

from collections.abc import Callable
from string import hexdigits
from typing import Any

from harness.catalog.memory import Hazard
from harness.protocols.framing import Encoding, crc16
from harness.protocols.modbus import BROADCAST, EXCEPTION_FLAG, written_span
from harness.sim.defects._modbus_uart import _ascii, _rtu
from harness.sim.defects._model_file_fits import is_alone, or_broadcasts, or_writes
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, plc, serves, slave, speaks
from harness.sim.line._bus import _garbled
from harness.sim.ports._modbus_slave import ModbusPort
from harness.testbed.endpoints import Endpoint

_BUFFER = 256
_FIFO = 64
_UNGARBLED = bytes.maketrans(bytes(map(_garbled, range(256))), bytes(range(256)))
_writes = serial(serves(0x03, 0x06, room=2))


def at_boot(port: ModbusPort, forget: Callable[[], object]) -> None:
    around(port, "reset", lambda sound: (sound(), forget()))


def _frames_by_silence(port: Endpoint) -> bool:
    return bool(_rtu(port)) and not kv(port)


def _takes_a_broadcast(port: Endpoint) -> bool:
    """Whether a check is sure to find an address for one."""
    return plc(port) or (slave(port) and is_alone(port) and port.permissions.allows(Hazard.OUTPUTS, Hazard.SETTINGS))


def _has_parity(port: Endpoint) -> bool:
    return slave(port) and (port.bus.framing or "")[1:2] in ("E", "O")


def _ring_end_is_empty(port: ModbusPort) -> None:
    """The DMA position is 0 again at the end of the ring, which the handler takes for no data."""
    lengths: list[int] = []

    def take_in(sound: Sound, data: bytes) -> None:
        lengths[:] = [(sum(lengths) + len(data)) % _BUFFER]
        if lengths[0]:
            sound(data)

    around(port, "take_in", take_in)
    at_boot(port, lengths.clear)


def _refills_fifo_late(port: ModbusPort, sound: Sound, data: bytes) -> float:
    end: float = sound(data[:_FIFO])
    if rest := data[_FIFO:]:
        port.transmit(rest, end + 0.08 - port.timeline.time)
    return end


def _index_wraps(_: ModbusPort, sound: Sound, data: bytes) -> None:
    sound(data[(len(data) - 1) // _BUFFER * _BUFFER :])


def _error_flag_outlives_frame(port: ModbusPort) -> None:
    errors: set[object] = set()
    around(port, "discard", lambda sound, damaged: errors.add(sound(damaged)))
    around(port, "receive", lambda sound, station, pdu: errors.clear() if errors else sound(station, pdu))
    at_boot(port, errors.clear)


def _rests_after_damage(port: ModbusPort, sound: Sound, damaged: bytes) -> None:
    """It sleeps and then flushes, to find the start of a frame again. Its reply may take as long."""
    sound(damaged)
    port.deaf_until = port.timeline.time + 0.11


def _dies_of_a_late_tail(port: ModbusPort) -> None:
    """The rest of a frame that it has given up is stored from the old index."""
    kept = b""

    def discard(sound: Sound, damaged: bytes) -> None:
        nonlocal kept
        if crc16(kept + damaged) == b"\0\0":
            port.deaf_until = float("inf")
        kept = damaged

    around(port, "discard", discard)


def _mute_flag_outlives_refusal(port: ModbusPort) -> None:
    """The path of an exception returns before the flag for a broadcast is cleared."""
    refused: list[bytes] = []

    def receive(sound: Sound, station: int, pdu: bytes) -> None:
        if station == BROADCAST and written_span(pdu):
            refused[:] = [pdu] if port.logic.respond(pdu)[0] & EXCEPTION_FLAG else []
        else:
            sound(station, pdu)

    around(port, "receive", receive)
    around(port, "transmit", lambda sound, data, delay: refused.clear() if refused else sound(data, delay))
    at_boot(port, refused.clear)


def _answers_255(port: ModbusPort, sound: Sound, station: int, pdu: bytes) -> None:
    """The rule of Modbus TCP for a unit number, in code that both share."""
    sound(port.station if station == 0xFF else station, pdu)


def _broadcast_waits_in_one_slot(port: ModbusPort) -> None:
    """Only a frame for its own station wakes the task that empties the slot."""
    slot: list[bytes] = []

    def receive(sound: Sound, station: int, pdu: bytes) -> None:
        if station == BROADCAST:
            slot[:] = [pdu]
            return
        if station == port.station and slot:
            sound(BROADCAST, slot.pop())
        sound(station, pdu)

    around(port, "receive", receive)
    at_boot(port, slot.clear)


def _station_gates_only_the_reply(port: ModbusPort, sound: Sound, station: int, pdu: bytes) -> None:
    if station not in (BROADCAST, port.station) and pdu[0] in (0x05, 0x06):
        port.logic.respond(pdu)
    sound(station, pdu)


def _overlooks_parity(port: Any, sound: Sound, data: bytes) -> None:
    own, sent = port.tap.settings, port.bus._bursts[-1].settings
    other_parity = own.framing[:2].translate(str.maketrans("EO", "OE"))
    sound(data.translate(_UNGARBLED) if (sent.baud, sent.framing[:2]) == (own.baud, other_parity) else data)


def _line_error_stops_receiver(port: ModbusPort) -> None:
    def stop() -> None:
        if port.device.awake:
            port.deaf_until = float("inf")

    port.tap.hear_noise = stop


def _filters_its_echo(port: ModbusPort) -> None:
    """It awaits an echo of each reply, which its transceiver never gives."""
    sent: list[bytes] = []

    def send(sound: Sound, data: bytes) -> float:
        sent[:] = [data]
        return float(sound(data))

    around(port, "send", send)
    around(port, "take_in", lambda sound, data: (sent and sent.pop() == data) or sound(data))
    at_boot(port, sent.clear)


def _overruns_while_booting(port: ModbusPort) -> None:
    """The UART is on before its interrupt is, and nothing clears the overrun flag."""
    overrun_in = -1

    def hear(sound: Sound, data: bytes, start: float) -> None:
        nonlocal overrun_in
        if port.device.powered and not port.device.awake and len(data) > 1:
            overrun_in = port.device.life
        if overrun_in != port.device.life:
            sound(data, start)

    around(port.tap, "hear", hear)


def _times_the_whole_frame(port: ModbusPort) -> None:
    colon_at = 0.0

    def take_in(sound: Sound, data: bytes) -> None:
        nonlocal colon_at
        if b":" in data:
            colon_at = port.timeline.time
        if port.timeline.time - colon_at <= 1.0:
            sound(data)

    around(port, "take_in", take_in)


def _ends_at_decoded_cr_lf(_: ModbusPort, sound: Sound, station: int, pdu: bytes) -> None:
    if b"\r\n" not in pdu:
        sound(station, pdu)


def _nibble_outlives_frame(port: ModbusPort) -> None:
    digits, is_open = 0, False

    def take_in(sound: Sound, data: bytes) -> None:
        nonlocal digits, is_open
        heard = ""
        for character in data.decode("latin-1"):
            heard += character
            if character == ":":
                heard += "?" * (digits % 2)
                digits, is_open = 0, True
            is_open &= character != "\r"
            digits += is_open and character in hexdigits
        sound(heard.encode("latin-1"))

    around(port, "take_in", take_in)


DEFECTS = [
    Defect("ring-end-loses-frame", "a request that ends with its 256-byte ring is lost", _rtu, _ring_end_is_empty),
    Defect(
        "long-reply-has-gaps",
        "a reply pauses for 80 ms after each 64 bytes",
        serves(0x03, room=64, among=lambda port: speaks(Encoding.RTU)(port) and port.profile.limits[0x03] >= 64),
        wraps("send", _refills_fifo_late),
    ),
    Defect(
        "overlong-frame-tail-answered",
        "what follows byte 256 of an overlong frame is taken for a request",
        _frames_by_silence,
        wraps("take_in", _index_wraps),
    ),
    Defect(
        "error-flag-costs-next-frame",
        "the first sound frame after a damaged one is lost",
        _rtu,
        _error_flag_outlives_frame,
    ),
    Defect(
        "deaf-after-damage",
        "it is deaf for 110 ms after a damaged frame",
        lambda port: _frames_by_silence(port) and is_alone(port),
        wraps("discard", _rests_after_damage),
    ),
    Defect(
        "dies-of-split-request", "a request that a silence splits hangs it", _frames_by_silence, _dies_of_a_late_tail
    ),
    Defect(
        "refused-broadcast-mutes-next",
        "the request after a refused broadcast is carried out and not answered",
        _writes,
        _mute_flag_outlives_refusal,
    ),
    Defect(
        "station-255-answered",
        "it answers station 255 as well as its own",
        serial(lambda port: slave(port) and port.station != 0xFF and port.profile.lists_every_function),
        wraps("receive", _answers_255),
    ),
    Defect(
        "broadcast-overwrites-broadcast",
        "of two broadcasts in a row only the second is carried out",
        _writes,
        _broadcast_waits_in_one_slot,
    ),
    Defect(
        "foreign-single-write-stored",
        "a write by 05H or 06H to another station is stored, unanswered",
        serial(or_broadcasts(serves(0x06, among=_takes_a_broadcast), 0x06)),
        wraps("receive", _station_gates_only_the_reply),
    ),
    Defect(
        "parity-errors-overlooked",
        "a request with the wrong parity is answered",
        serial(_has_parity),
        wraps("take_in", _overlooks_parity),
    ),
    Defect(
        "line-error-stops-receiver",
        "after a parity or framing error it hears nothing until power-off",
        serial(slave),
        _line_error_stops_receiver,
    ),
    Defect(
        "repeat-taken-for-echo",
        "a request that equals its last reply is dropped as an echo",
        serial(or_writes(serves(0x06, among=slave), 0x06)),
        _filters_its_echo,
    ),
    Defect(
        "traffic-at-boot-deafens",
        "a frame on the line while it boots leaves it deaf",
        serial(lambda port: slave(port) and port.device.power),
        _overruns_while_booting,
    ),
    Defect(
        "ascii-timeout-from-colon",
        "the timeout of 1 s is for the whole frame, not between characters",
        _ascii,
        _times_the_whole_frame,
    ),
    Defect(
        "ascii-decoded-cr-lf-ends",
        "the bytes 0D 0A in the decoded data end the frame",
        serves(0x06, among=_ascii),
        wraps("receive", _ends_at_decoded_cr_lf),
    ),
    Defect(
        "ascii-nibble-outlives-frame",
        "a frame that breaks off after an odd digit spoils the next",
        _ascii,
        _nibble_outlives_frame,
    ),
]
