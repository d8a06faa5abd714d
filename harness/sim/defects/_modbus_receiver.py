"""Defects of a Modbus slave's receiver and transmitter: line errors, buffers and damaged frames."""

from typing import Any

from harness.protocols.framing import Encoding, crc16
from harness.sim.defects._model_file_fits import is_alone, or_writes
from harness.sim.defects._slave_patches import at_boot, speaks_rtu
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, plc, serves, slave, speaks
from harness.sim.line._bus import _garbled
from harness.sim.ports._modbus_slave import ModbusPort
from harness.testbed.endpoints import Endpoint

_BUFFER = 256
_FIFO = 64
_UNGARBLED = bytes.maketrans(bytes(map(_garbled, range(256))), bytes(range(256)))


def _frames_by_silence(port: Endpoint) -> bool:
    return bool(speaks_rtu(port)) and not kv(port)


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
    overrun_in, port.device.boot_seconds = -1, 1.0  # it boots for longer than a supply takes to confirm its voltage

    def hear(sound: Sound, data: bytes, start: float) -> None:
        nonlocal overrun_in
        if port.device.powered and not port.device.awake and len(data) > 1:
            overrun_in = port.device.life
        if overrun_in != port.device.life:
            sound(data, start)

    around(port.tap, "hear", hear)


def _sends_after_failed_check(port: ModbusPort) -> None:
    """A wrong CRC skips the handler but not the sending."""
    last: list[bytes] = []

    def frame(sound: Sound, reply: bytes) -> bytes:
        last[:] = [sound(reply)]
        return last[0]

    def discard(sound: Sound, damaged: bytes) -> None:
        sound(damaged)
        if last and len(damaged) >= 4 and damaged[0] == port.station:
            port.transmit(last[0], port.reply_delay)

    around(port, "frame", frame)
    around(port, "discard", discard)
    at_boot(port, last.clear)


DEFECTS = (
    Defect(
        "ring-end-loses-frame", "a request that ends with its 256-byte ring is lost", speaks_rtu, _ring_end_is_empty
    ),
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
        speaks_rtu,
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
        "damaged-frame-gets-last-reply",
        "a request with a wrong CRC gets the last reply again",
        serial(lambda port: plc(port) and _frames_by_silence(port)),
        _sends_after_failed_check,
    ),
)
