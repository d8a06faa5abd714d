"""Defects in how a Modbus slave takes broadcasts, and requests to other stations."""

from typing import Any

from harness.catalog.memory import Hazard
from harness.protocols.modbus import BROADCAST, EXCEPTION_FLAG, written_span
from harness.sim.defects._model_file_fits import is_alone, or_broadcasts
from harness.sim.defects._slave_patches import at_boot, czk, may_write
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Patch, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, plc, serves, slave
from harness.sim.ports._modbus_slave import ModbusPort
from harness.testbed.endpoints import Endpoint

serial_writes = serial(serves(0x03, 0x06, room=2))


def _takes_a_broadcast(port: Endpoint) -> bool:
    """Whether a check is sure to find an address for one."""
    return plc(port) or (slave(port) and is_alone(port) and port.permissions.allows(Hazard.OUTPUTS, Hazard.SETTINGS))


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


def _queues_reply_to_broadcast(port: ModbusPort) -> None:
    """A broadcast only keeps the transmitter from starting, so its reply stays in the queue."""
    queued: list[bytes] = []
    is_broadcast = False

    def receive(sound: Sound, station: int, pdu: bytes) -> None:
        nonlocal is_broadcast
        is_broadcast = station == BROADCAST
        sound(station, pdu)

    def respond(sound: Sound, pdu: bytes) -> bytes:
        answer: bytes = sound(pdu)
        if is_broadcast:
            queued[:] = [port.framer.encode(BROADCAST, answer)]
        return answer

    around(port, "receive", receive)
    around(port.logic, "respond", respond)
    around(port, "frame", lambda sound, reply: (queued.pop() if queued else b"") + sound(reply))
    at_boot(port, queued.clear)


def _skips_broadcast(function: int) -> Patch:
    return wraps(
        "receive", lambda _, sound, station, pdu: (station, pdu[0]) == (BROADCAST, function) or sound(station, pdu)
    )


def _stays_deselected(port: Any) -> None:
    deselected = False

    def receive(sound: Sound, station: int, pdu: bytes) -> None:
        nonlocal deselected
        if station != BROADCAST:
            deselected = station != port.station
        if station != BROADCAST or not deselected:
            sound(station, pdu)

    around(port, "receive", receive)


DEFECTS = (
    Defect(
        "refused-broadcast-mutes-next",
        "the request after a refused broadcast is carried out and not answered",
        serial_writes,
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
        serial_writes,
        _broadcast_waits_in_one_slot,
    ),
    Defect(
        "foreign-single-write-stored",
        "a write by 05H or 06H to another station is stored, unanswered",
        serial(or_broadcasts(serves(0x06, among=_takes_a_broadcast), 0x06)),
        wraps("receive", _station_gates_only_the_reply),
    ),
    Defect(
        "broadcast-reply-stays-queued",
        "the reply to a broadcast is sent in front of the next reply",
        serial(may_write(0x03, 0x06)),
        _queues_reply_to_broadcast,
    ),
    Defect("mask-broadcast-dropped", "a broadcast of function 16H is not carried out", kv, _skips_broadcast(0x16)),
    Defect("coils-broadcast-dropped", "a broadcast of function 0FH is not carried out", czk, _skips_broadcast(0x0F)),
    Defect(
        "foreign-frame-costs-broadcasts",
        "after a request to another station it ignores broadcasts until it is addressed",
        serial(serves(0x03, 0x06)),
        _stays_deselected,
    ),
)
