"""Slips in a KV Nano's Modbus master and slave settings, and in the CZK's ADPRW."""

from typing import Any

from harness.catalog import czk_master
from harness.catalog.czk_master import Error, Helper
from harness.catalog.kv_control import Change, Master, Setting, Slave
from harness.protocols.modbus import BROADCAST, CLEAR_COUNTERS, LOOP_BACK, Function, Read, Table, byte_count
from harness.sim.defects._fresh_modes_3 import loses
from harness.sim.defects.czk_master import helped
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.defects.kv_modbus import ladder, master, slave
from harness.sim.ports._czk_master import BadOperand, CzkMasterPort
from harness.sim.ports._kv_master import BadCommand, KvMasterPort
from harness.sim.ports._kv_slave import KvSlavePort

_TIMER_SECONDS = 6.5536  # 16 bits of 100 microseconds
_SHORTEST_FRAME = 4


def _pads_short_reply(port: KvMasterPort, sound: Sound, frame: bytes | None) -> Any:
    code = sound(frame)
    if frame and code == Master.FOREIGN_FRAME and isinstance(port.request, Read):
        station, pdu = port.framer.decode(frame)
        if (station, pdu[0]) == (port.station, port.pdu[0]):
            port.store(pdu.ljust(2 + byte_count(port.request.table, port.request.count), b"\0"))
            return 0
    return code


def _shares_one_buffer(port: Any) -> None:
    heard = b""

    def send(_: object, sound: Sound, request: bytes) -> Any:
        return sound((heard + request[len(heard) :])[: len(request)] if port.retried else request)

    def judge(_: object, sound: Sound, reply: bytes | None) -> None:
        nonlocal heard
        heard = (reply or b"") + (heard[len(reply or b"") :] if port.retried else b"")
        sound(reply)

    wraps("send", send)(port)
    wraps("judge", judge)(port)


def _keeps_fragment(port: Any, sound: Sound) -> None:
    left = port._buffer if port.retried and not port.is_whole(port._buffer) else b""
    sound()
    port._buffer = left


def _keeps_code_of_retry(port: KvMasterPort) -> None:
    def error_in(_: object, sound: Sound, frame: bytes | None) -> Any:
        if code := sound(frame):
            port.relays.set(Master.ERROR, code)
        return code

    def end(_: object, sound: Sound, code: int) -> None:
        earlier = port.relays.get(Master.ERROR)
        sound(code)
        port.relays.set(Master.ERROR, code or earlier)

    wraps("error_in", error_in)(port)
    wraps("end", end)(port)


def _listens_after_broadcast(port: KvMasterPort, sound: Sound) -> None:
    sound()
    port.awaiting |= port.station == BROADCAST


def _always_checks_sub_function(port: KvMasterPort, sound: Sound) -> Any:
    if port.relays.get(Master.SUB_FUNCTION) not in (LOOP_BACK, CLEAR_COUNTERS):
        raise BadCommand(Master.BAD_FUNCTION)
    return sound()


def _timer_wraps(_: object, sound: Sound, setting: Setting) -> float:
    return float(sound(setting)) % _TIMER_SECONDS


def _retries_bad_command(port: KvMasterPort, sound: Sound, code: int) -> None:
    is_bad = code in (Master.BAD_FUNCTION, Master.BAD_COUNT)
    if is_bad and port.pdu and port.relays.applied[Master.RETRIES]:
        port.send(port.frame())
    sound(code)


def _slave_id_of_a_nano(port: KvMasterPort, sound: Sound, pdu: bytes) -> None:
    sound(pdu[:4] if port.function == Function.SLAVE_ID else pdu)


def _reads_low_byte(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    wanted = port.relays.get(Slave.STATION.wanted)
    port.relays.set(Slave.STATION.wanted, wanted & 0xFF)
    accepted = sound(change)
    port.relays.set(Slave.STATION.wanted, wanted)
    return accepted


def _restarts_with_defaults(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    if accepted := sound(change):
        for setting in Slave.TIMING.settings:
            port.relays.show(setting, setting.default)
    return accepted


def _timing_clears_counter(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    port.logic.events = 0
    return sound(change)


def _times_from_first_byte(port: Any) -> None:
    began = 0.0

    def take_in(_: object, sound: Sound, data: bytes) -> None:
        nonlocal began
        now = port.timeline.time
        if not port._buffer:
            began = now
        elif now - len(data) * port.endpoint.bus.character_time - began > port.timeouts.inter_character:
            port._buffer = b""
            port.discard(b"")
            return
        sound(data)

    wraps("take_in", take_in)(port)


def _one_word_too_many(port: CzkMasterPort, sound: Sound, table: Table, values: tuple[int, ...]) -> None:
    overruns = table.bits == 1 and not len(values) % 16 and port.first + len(values) // 16 <= czk_master.LAST_REGISTER
    sound(table, (*values, *[0] * 16 * overruns))


def _counts_bits_as_words(port: CzkMasterPort, sound: Sound) -> Any:
    request = sound()
    if port.first + port.registers[Helper.COUNT] - 1 > czk_master.LAST_REGISTER:
        raise BadOperand(Error.BAD_DATA_START)
    return request


def _overlooks_tiny_reply(port: CzkMasterPort, sound: Sound, data: bytes) -> None:
    if len(port._buffer + data) < _SHORTEST_FRAME:
        port._buffer += data
    else:
        sound(data)


DEFECTS = (
    Defect(
        "master-pads-short-reply",
        "a reply with too little data is shown as if all of it had come",
        master,
        wraps("error_in", _pads_short_reply),
    ),
    Defect(
        "master-retry-sends-reply",
        "a spoiled reply overwrites the request that the retry sends",
        master,
        _shares_one_buffer,
    ),
    Defect(
        "master-retry-keeps-fragment",
        "a reply that broke off spoils the reply to the retry",
        master,
        wraps("attempt", _keeps_fragment),
    ),
    Defect(
        "master-code-survives-retry",
        "a retry that succeeds leaves the error code of the first try",
        master,
        _keeps_code_of_retry,
    ),
    Defect(
        "master-noise-ends-broadcast-delay",
        "bytes on the line end the broadcast delay early",
        master,
        wraps("attempt", _listens_after_broadcast),
    ),
    Defect(
        "master-checks-unused-sub-function",
        "a left-over sub-function word spoils other functions than 08H",
        master,
        wraps("compose", _always_checks_sub_function),
    ),
    Defect(
        "master-long-times-wrap",
        "a time above 6.55 s wraps round, though it is shown as applied",
        master,
        wraps("relays.seconds", _timer_wraps),
    ),
    Defect(
        "master-bad-command-sends-last",
        "with retries set, a bad command sends the request before it again",
        master,
        wraps("end", _retries_bad_command),
    ),
    Defect(
        "master-slave-id-two-bytes",
        "only two bytes of a slave ID are stored",
        master,
        wraps("store", _slave_id_of_a_nano),
    ),
    Defect(
        "station-word-low-byte",
        "the high byte of a requested station is overlooked",
        ladder,
        wraps("relays.take_station", _reads_low_byte),
    ),
    Defect(
        "station-resets-timing",
        "a change of number puts the timing back to its defaults",
        ladder,
        wraps("renumber", _restarts_with_defaults),
    ),
    Defect(
        "timing-clears-counter",
        "a change of timing clears the event counter",
        slave,
        wraps("relays.take_settings", _timing_clears_counter),
    ),
    Defect(
        "two-requests-one-served",
        "a timing request that rises with a station request is lost",
        slave,
        loses(Slave.TIMING.request, Slave.NUMBERING.request),
    ),
    Defect(
        "inter-character-from-first-byte",
        "the pauses within a frame add up to the inter-character timeout",
        slave,
        _times_from_first_byte,
    ),
    Defect(
        "adprw-whole-words-overrun",
        "a read of a multiple of 16 bits clears the next register",
        helped,
        wraps("store", _one_word_too_many),
    ),
    Defect(
        "adprw-bits-take-a-register-each",
        "the room for bits is checked as if each took a register",
        helped,
        wraps("compose", _counts_bits_as_words),
    ),
    Defect(
        "adprw-tiny-reply-times-out",
        "a reply of three bytes or fewer ends as a timeout, not as 0205",
        helped,
        wraps("take_in", _overlooks_tiny_reply),
    ),
)
