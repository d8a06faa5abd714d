"""Slips in how a KV Nano's Modbus master and the CZK's ADPRW build and take frames, and in a slave's settings."""

from dataclasses import replace
from typing import Any

from harness.catalog.czk_master import Error
from harness.catalog.kv_control import Change, Master, Slave
from harness.protocols.framing import crc16
from harness.protocols.modbus import BROADCAST, CLEAR_COUNTERS, Diagnostic, Function, Table, WriteMany
from harness.sim.defects.czk_master import helped
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.defects.kv_modbus import ladder, master, slave
from harness.sim.ports._czk_master import CzkMasterPort
from harness.sim.ports._kv_master import KvMasterPort
from harness.sim.ports._kv_slave import KvSlavePort

_MOST_READ_WORDS = 125


def _joins_words_unmasked(port: KvMasterPort, sound: Sound, length: int, skip: int = 0) -> Any:
    """A register is `first << 8 | second`."""
    data = bytearray(sound(length, skip))
    if port.relays.get(Master.UNIT) and port.function in (0x06, 0x10, 0x17):
        words = port.relays.words(Master.WRITE_DATA, length)
        for at in range(1, length, 2):
            data[at - 1] |= words[at] >> 8
    return bytes(data)


def _clears_with_write_data(port: KvMasterPort, sound: Sound) -> Any:
    request = sound()
    return Diagnostic(CLEAR_COUNTERS, port.data(2)) if request == Diagnostic(CLEAR_COUNTERS) else request


def _appends_crc_again(port: KvMasterPort, sound: Sound, frame: bytes) -> Any:
    for _ in range(port.retried):
        frame += crc16(frame)
    return sound(frame)


def _swaps_in_place(port: KvMasterPort, sound: Sound) -> Any:
    request = sound()
    if port.function == Function.WRITE_REGISTERS and not port.relays.get(Master.UNIT):
        words = port.relays.words(Master.WRITE_DATA, request.count)
        port.relays.put(Master.WRITE_DATA, [word >> 8 | word << 8 & 0xFF00 for word in words])
    return request


def _stores_125_words(_: object, sound: Sound, first: object, values: list[int]) -> None:
    sound(first, values[:_MOST_READ_WORDS] if first == Master.READ_DATA else values)


def _waits_from_last_command(port: KvMasterPort) -> None:
    ended_at = float("-inf")

    def end(_: object, sound: Sound, code: int) -> None:
        nonlocal ended_at
        ended_at = port.timeline.time
        sound(code)

    def seconds(_: object, sound: Sound, setting: object) -> Any:
        wait = sound(setting)
        return max(0.0, ended_at + wait - port.timeline.time) if setting is Master.SEND_WAIT else wait

    wraps("end", end)(port)
    wraps("relays.seconds", seconds)(port)


def _loads_delay_after_reply(port: KvSlavePort) -> None:
    loaded = port.send_delay

    def answer(_: object, sound: Sound, pdu: bytes) -> None:
        nonlocal loaded
        wanted, port.send_delay = port.send_delay, loaded
        sound(pdu)
        port.send_delay = loaded = wanted

    wraps("answer", answer)(port)


def _refuses_own_number(port: KvSlavePort, sound: Sound, wanted: int, setting: object) -> Any:
    return wanted != port.station and sound(wanted, setting)


def _shows_count_with_reply(port: KvSlavePort) -> None:
    unshown = 0

    def receive(_: object, sound: Sound, station: int, pdu: bytes) -> None:
        nonlocal unshown
        before = port.logic.events
        sound(station, pdu)
        if station == BROADCAST:
            unshown += port.logic.events - before
        elif station == port.station:
            unshown = 0
        port.show_events()

    def show_events(_: object, sound: Sound) -> None:
        nonlocal unshown
        unshown = min(unshown, port.logic.events)
        port.relays.set(Slave.EVENTS, port.logic.events - unshown)

    wraps("receive", receive)(port)
    wraps("show_events", show_events)(port)


def _stops_at_first_zero(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    """The branch that stores a default leaves the loop."""
    wanted = [port.relays.get(setting.wanted) for setting in change.settings]
    return sound(replace(change, settings=change.settings[: wanted.index(0) + 1]) if 0 in wanted else change)


def _sends_whole_words(_: object, sound: Sound) -> Any:
    request = sound()
    if isinstance(request, WriteMany) and len(request.data) % 2:
        return replace(request, data=request.data + b"\0")
    return request


def _compares_signed_station(port: CzkMasterPort, sound: Sound, frame: bytes | None) -> Any:
    return Error.OTHER_STATION + 101 * (port.station % 100) if frame and port.station > 127 else sound(frame)


def _retry_loses_pointer(port: CzkMasterPort, sound: Sound, table: Table, values: tuple[int, ...]) -> None:
    """Only the first try keeps the pointer to the data."""
    if not port.retried:
        sound(table, values)


DEFECTS = (
    Defect(
        "master-word-unit-high-byte-leaks",
        "in word units the high byte of every second word spoils the register that is sent",
        master,
        wraps("data", _joins_words_unmasked),
    ),
    Defect(
        "master-clear-sends-write-data",
        "the clear of the event counter carries left-over write data, not 0000H",
        master,
        wraps("compose", _clears_with_write_data),
    ),
    Defect(
        "master-retry-appends-crc", "each retry has one more CRC at its end", master, wraps("send", _appends_crc_again)
    ),
    Defect(
        "master-swaps-data-in-place",
        "10H leaves its write data with the bytes swapped, so the same command sends other values next time",
        master,
        wraps("compose", _swaps_in_place),
    ),
    Defect(
        "master-stores-125-words",
        "in word units only the first 125 bytes of a reply are stored",
        master,
        wraps("relays.put", _stores_125_words),
    ),
    Defect(
        "master-exception-by-length",
        "a sound user-defined reply with one byte of data is taken for an exception",
        master,
        wraps("is_exception", lambda port, sound, pdu: sound(pdu) or (len(pdu) == 2 and pdu[0] == port.pdu[0])),
    ),
    Defect(
        "master-send-wait-from-last-command",
        "the send wait counts from the end of the last command, not from the request",
        master,
        _waits_from_last_command,
    ),
    Defect(
        "send-delay-one-reply-late",
        "the first reply after a change of timing still has the old send delay",
        slave,
        _loads_delay_after_reply,
    ),
    Defect(
        "own-station-request-fails",
        "a request for the number that it already has fails",
        ladder,
        wraps("relays.may_number", _refuses_own_number),
    ),
    Defect(
        "counter-word-waits-for-reply",
        "CM5009 shows a broadcast only after the next reply",
        slave,
        _shows_count_with_reply,
    ),
    Defect(
        "timing-stops-at-first-zero",
        "the timing words after one that is 0 are not applied",
        slave,
        wraps("relays.take_settings", _stops_at_first_zero),
    ),
    Defect(
        "adprw-coils-in-whole-words",
        "0FH rounds its byte count up to whole words",
        helped,
        wraps("compose", _sends_whole_words),
    ),
    Defect(
        "adprw-station-signed",
        "the reply of a station above 127 is taken for that of another",
        helped,
        wraps("error_in", _compares_signed_station),
    ),
    Defect(
        "adprw-retry-reply-not-stored",
        "a read that succeeds on a retry stores nothing",
        helped,
        wraps("store", _retry_loses_pointer),
    ),
)
