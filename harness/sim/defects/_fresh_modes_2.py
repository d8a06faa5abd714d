"""Slips in text mode, non-procedure mode and PLC link."""

from typing import Any

from harness.catalog._plc_link import SharedArea
from harness.catalog.kv_control import UNSET, Link, NonProcedure, Text
from harness.protocols.storage import ETX, marker
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.defects.plc_link import ladder, listener, station
from harness.sim.defects.streams import free, text
from harness.sim.ports._plc_link import LinkPort
from harness.sim.ports._streams import NonProcedurePort, TextPort

_DLE = b"\x10"
_BURST_GAP = 0.01  # after this much silence the receiver searches only what is new


def _stray_etx_repeats(port: TextPort) -> None:
    last = b""

    def take_byte(_: object, sound: Sound, byte: bytes) -> None:
        nonlocal last
        if byte == ETX:
            if port.gathered is None and last:
                port.gathered = last
            last = port.gathered or b""
        sound(byte)

    wraps("take_byte", take_byte)(port)


def _stores_length_first(port: TextPort, sound: Sound, data: bytes) -> None:
    port.relays.set(Text.RECEIVED_LENGTH, len(data))
    sound(data)


def _stores_low_bytes_only(port: TextPort, sound: Sound, data: bytes) -> None:
    before = port.relays.words(Text.RECEIVED_DATA, len(data))
    sound(data)
    if port.word_unit:
        port.relays.put(Text.RECEIVED_DATA, [old & 0xFF00 | new for old, new in zip(before, data, strict=True)])


def _sends_disabled(port: TextPort, sound: Sound) -> None:
    if not port.enabled and not port.relays.get(Text.ENABLE) and port.relays.edge(Text.SEND) > 0:
        port.unless_cancelled(port.send(port.outgoing()), port.sent)
    sound()


def _dle_escapes(port: TextPort, sound: Sound, byte: bytes) -> None:
    if byte == ETX and port.gathered and port.gathered.endswith(_DLE):
        port.gathered = port.gathered[:-1] + byte
    else:
        sound(byte)


def _misses_split_delimiter(port: NonProcedurePort) -> None:
    heard_at = 0.0

    def take_in(_: object, sound: Sound, data: bytes) -> None:
        nonlocal heard_at
        pause = port.timeline.time - len(data) * port.endpoint.bus.character_time - heard_at
        heard_at, delimiter = port.timeline.time, marker(port.framing.receive_delimiter)
        if pause > _BURST_GAP and port.gathered and len(delimiter) == 2 and port.gathered[-1:] + data[:1] == delimiter:
            port.gathered, data = port.gathered + data[:1], data[1:]
        sound(data)

    wraps("take_in", take_in)(port)


def _ends_at_last_byte(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
    header, delimiter = marker(port.framing.receive_header), marker(port.framing.receive_delimiter)
    for at in range(len(data)):
        byte, gathered = data[at : at + 1], port.gathered or b""
        if byte == delimiter[1:] and len(gathered) > len(header):
            port.gathered = gathered[:-1] + delimiter[:1]
        sound(byte)


def _has_one_length(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
    sound(data)
    if port.waiting:
        port.relays.set(NonProcedure.RECEIVED_LENGTH, len(port.waiting[-1]))


def _counts_length_down(port: NonProcedurePort, sound: Sound) -> None:
    sound()
    port.relays.set(NonProcedure.SEND_LENGTH, 0)


def _drops_read_request(port: NonProcedurePort, sound: Sound) -> None:
    sound()
    port.relays.set(NonProcedure.RECEIVED, 0)


def _clear_keeps_queue(port: NonProcedurePort, sound: Sound, change: object) -> Any:
    waiting = port.waiting
    done = sound(change)
    if change:
        port.waiting = waiting
    return done


def _spares_delimiter(port: NonProcedurePort, sound: Sound) -> bytes:
    return bytes(sound()).removesuffix(marker(port.framing.send_delimiter))


def _compares_sums(port: LinkPort, sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
    own, theirs = (each.device.cells(each.device.model.memory.kind(area.whole.prefix)) for each in (port, sender))
    is_relay = port.device.model.memory.kind(area.whole.prefix).bits == 1
    if is_relay or (sum(own[cells.start : cells.stop]) - sum(theirs[cells.start : cells.stop])) & 0xFFFF:
        sound(area, cells, sender)


def _hears_master_only(_: object, sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
    if sender.number == 0:
        sound(area, cells, sender)


def _keeps_first_number(port: LinkPort, sound: Sound, change: object) -> Any:
    before = port.number
    accepted = sound(change)
    if before != UNSET:
        port.relays.applied[Link.STATION] = before
    return accepted


DEFECTS = (
    Defect("text-stray-etx-repeats", "an ETX with no STX hands over the last text again", text, _stray_etx_repeats),
    Defect(
        "text-unread-length-overwritten",
        "a text that must wait overwrites the length of the unread one",
        text,
        wraps("complete", _stores_length_first),
    ),
    Defect(
        "text-word-unit-keeps-high-bytes",
        "in word units the high bytes keep what an earlier text left",
        text,
        wraps("hand_over", _stores_low_bytes_only),
    ),
    Defect("text-sends-disabled", "it sends while disabled", text, wraps("scan", _sends_disabled)),
    Defect("text-dle-hides-etx", "a text whose last byte is DLE does not end", text, wraps("take_byte", _dle_escapes)),
    Defect(
        "free-split-delimiter-missed",
        "a pause between the two bytes of a delimiter hides it",
        free,
        _misses_split_delimiter,
    ),
    Defect(
        "free-ends-at-last-byte",
        "the second byte of a delimiter ends a message by itself",
        free,
        wraps("take_in", _ends_at_last_byte),
    ),
    Defect(
        "free-queue-has-one-length",
        "a waiting message is handed over with the length of the newest",
        free,
        wraps("hand_over", _has_one_length),
    ),
    Defect(
        "free-send-length-counts-down",
        "sending counts the send length word down to 0",
        free,
        wraps("start_sending", _counts_length_down),
    ),
    Defect(
        "free-send-drops-read-request",
        "in normal mode the read request falls with the send request",
        free,
        wraps("stop_sending", _drops_read_request),
    ),
    Defect(
        "free-clear-keeps-queue",
        "a sequence clear keeps the messages that wait",
        free,
        wraps("clear_sequence", _clear_keeps_queue),
    ),
    Defect(
        "free-delimiter-not-added-twice",
        "data that ends in the send delimiter gets none",
        free,
        wraps("outgoing", _spares_delimiter),
    ),
    Defect(
        "link-same-sum-not-copied",
        "a change of words that keeps their sum does not reach it",
        station,
        wraps("copy", _compares_sums),
    ),
    Defect(
        "link-listener-hears-master-only",
        "a listener takes no slave's part",
        listener,
        wraps("copy", _hears_master_only),
    ),
    Defect(
        "link-keeps-first-number",
        "a second number is shown, and it links under the first",
        ladder,
        wraps("relays.take_station", _keeps_first_number),
    ),
)
