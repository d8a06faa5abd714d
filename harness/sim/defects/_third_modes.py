"""Defects of the relay-driven modes and of ADPRW that were written without sight of the suites."""

from dataclasses import replace

from harness.catalog._plc_link import SharedArea
from harness.catalog.kv_control import Change, Link, Master, NonProcedure, Setting, Slave, Text
from harness.protocols.modbus import BROADCAST, Table, WriteMany
from harness.protocols.storage import STX, marker
from harness.sim.defects import kv_modbus, plc_link
from harness.sim.defects.czk_master import helped
from harness.sim.defects.defect import Defect, Sound, around, changes, wraps
from harness.sim.defects.streams import free, text
from harness.sim.ports._czk_master import CzkMasterPort
from harness.sim.ports._kv_master import KvMasterPort
from harness.sim.ports._kv_slave import KvSlavePort
from harness.sim.ports._plc_link import LinkPort
from harness.sim.ports._streams import NonProcedurePort, TextPort


def _broadcasts_at_once(port: KvMasterPort, sound: Sound, setting: Setting) -> object:
    return 0.0 if setting is Master.SEND_WAIT and port.station == BROADCAST else sound(setting)


def _keeps_retries(port: KvMasterPort, sound: Sound, change: Change) -> object:
    before = port.relays.applied[Master.RETRIES]
    result = sound(change)
    if not port.relays.get(Master.RETRIES.wanted):
        port.relays.show(Master.RETRIES, before)
    return result


def _coil_byte_too_many(port: KvMasterPort, sound: Sound) -> object:
    request = sound()
    if isinstance(request, WriteMany) and request.table is Table.COILS and request.count % 8 == 0:
        return WriteMany(Table.COILS, request.address, request.count, port.data(request.count // 8 + 1))
    return request


def _shorter_timer_wins(port: KvSlavePort, sound: Sound) -> None:
    sound()
    assert port.timeouts
    port.timeouts = replace(port.timeouts, inter_character=min(port.timeouts.inter_character, port.timeouts.master))


def _shows_refused_number(port: KvSlavePort, sound: Sound, change: Change) -> object:
    port.relays.set(Slave.STATION.applied, port.relays.get(Slave.STATION.wanted))
    return sound(change)


def _keeps_half_word(port: TextPort, sound: Sound, byte: bytes) -> None:
    before = port.gathered or b""
    sound(byte)
    if byte == STX and len(before) % 2 and not port.word_unit:
        port.gathered = before[-1:]


def _sends_high_bytes(port: TextPort, sound: Sound) -> bytes:
    data: bytes = sound()
    if not port.word_unit:
        return data
    return b"".join(word.to_bytes(2).removeprefix(b"\0") for word in port.relays.words(Text.SEND_DATA, len(data)))


def _header_halves_apart(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
    header = marker(port.framing.receive_header)
    for at in range(len(data)):
        if len(header) < 2 or port.gathered != header[:1] or data[at] == header[1]:
            sound(data[at : at + 1])


def _defaults_once(port: NonProcedurePort) -> None:
    is_used = False

    def scan(sound: Sound) -> None:
        nonlocal is_used
        is_used = is_used and bool(port.relays.get(NonProcedure.DEFAULTS))
        sound()

    def switch(sound: Sound, on: bool) -> None:
        nonlocal is_used
        asked = port.relays.get(NonProcedure.DEFAULTS)
        port.relays.set(NonProcedure.DEFAULTS, asked and not is_used)
        sound(on)
        port.relays.set(NonProcedure.DEFAULTS, asked)
        is_used = is_used or bool(on and asked)

    around(port, "scan", scan)
    around(port, "switch", switch)


def _no_header_in_buffer_clear(port: NonProcedurePort, sound: Sound, on: bool) -> None:
    sound(on)
    if port.framing.mode == NonProcedure.BUFFER_CLEAR:
        port.framing = replace(port.framing, receive_header=0)


def _misses_changes_while_detached(port: LinkPort) -> None:
    missed: dict[tuple[str, int], list[int]] = {}

    def content(area: SharedArea, cells: range, sender: LinkPort) -> list[int]:
        return list(sender.device.cells(sender.device.model.memory.kind(area.whole.prefix))[cells.start : cells.stop])

    def show(sound: Sound, talking: dict[int, LinkPort], polled: list[int]) -> None:
        for other in port.ports:
            for area in port.areas if other.number in port.registered and other.number not in polled else ():
                missed[area.whole.prefix, other.number] = content(area, area.shared(other.number), other)
        sound(talking, polled)

    def copy(sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
        key = area.whole.prefix, sender.number
        if missed.get(key) != content(area, cells, sender):
            missed.pop(key, None)
            sound(area, cells, sender)

    around(port, "show", show)
    around(port, "copy", copy)


def _unready_after_refusal(port: LinkPort) -> None:
    is_refused = False

    def take_station(sound: Sound, change: Change) -> bool:
        nonlocal is_refused
        is_refused = not sound(change)
        return not is_refused

    def show(sound: Sound, *arguments: object) -> None:
        sound(*arguments)
        if is_refused:
            port.relays.set(Link.READY, 0)

    around(port.relays, "take_station", take_station)
    around(port, "show", show)


def _keeps_first_code(port: CzkMasterPort, sound: Sound, code: int) -> None:
    first = port.error
    sound(code)
    port.error = first or port.error
    port.show()


def _only_sets_bits(port: CzkMasterPort, sound: Sound, table: Table, values: tuple[int, ...]) -> None:
    sound(table, tuple(map(max, values, port.load(table, len(values)))) if table.bits == 1 else values)


DEFECTS = [
    Defect(
        "master-broadcast-skips-send-wait",
        "a broadcast goes out without the send wait",
        kv_modbus.master,
        wraps("relays.seconds", _broadcasts_at_once),
    ),
    Defect(
        "master-retries-never-back-to-0",
        "a retry count of 0 leaves the count as it was",
        kv_modbus.master,
        wraps("relays.take_settings", _keeps_retries),
    ),
    Defect(
        "master-parity-error-times-out",
        "a reply with wrong parity is dropped, and ends as a timeout",
        lambda port: kv_modbus.master(port) and "N" not in (port.bus.framing or "N"),
        changes("tap.hear_noise", lambda _: lambda: None),
    ),
    Defect(
        "master-whole-coil-bytes-one-more",
        "0FH with a multiple of 8 coils carries one byte too many",
        kv_modbus.master,
        wraps("compose", _coil_byte_too_many),
    ),
    Defect(
        "inter-character-cut-to-master-timeout",
        "an inter-character timeout lasts no longer than the master timeout",
        kv_modbus.slave,
        wraps("follow_settings", _shorter_timer_wins),
    ),
    Defect(
        "refused-station-shown",
        "a refused number is shown as applied, while the old one goes on answering",
        kv_modbus.slave,
        wraps("renumber", _shows_refused_number),
    ),
    Defect(
        "text-restart-keeps-half-word",
        "in byte units a second STX after an odd number of bytes keeps the last of them",
        text,
        wraps("take_byte", _keeps_half_word),
    ),
    Defect(
        "text-word-unit-sends-high-bytes",
        "in word units a high byte other than 00 is sent too",
        text,
        wraps("outgoing", _sends_high_bytes),
    ),
    Defect(
        "free-header-halves-apart",
        "the two bytes of a header count even with other bytes between them",
        free,
        wraps("take_in", _header_halves_apart),
    ),
    Defect(
        "free-defaults-once", "a defaults request that stays ON acts on the first enable only", free, _defaults_once
    ),
    Defect(
        "free-buffer-clear-lacks-header",
        "buffer-clear mode overlooks the receive header",
        free,
        wraps("switch", _no_header_in_buffer_clear),
    ),
    Defect(
        "link-rejoined-part-stale",
        "what a slave wrote while detached does not arrive when it rejoins, until it writes again",
        plc_link.master,
        _misses_changes_while_detached,
    ),
    Defect(
        "link-refused-number-drops-ready",
        "link ready falls after a refused number, though the old number goes on linking",
        plc_link.slave,
        _unready_after_refusal,
    ),
    Defect(
        "adprw-keeps-first-code", "D8402 keeps the first error, not the latest", helped, wraps("end", _keeps_first_code)
    ),
    Defect(
        "adprw-read-only-sets-bits", "a read of bits clears none that were ON", helped, wraps("store", _only_sets_bits)
    ),
]
