"""Defects in how a KV Nano's Modbus master judges and stores a reply."""

from typing import Any

from harness.catalog.kv_control import Master
from harness.protocols.modbus import MAX_PDU, Function, Read, byte_count
from harness.sim.defects._mode_fits import kv_master
from harness.sim.defects.defect import Defect, Sound, changes, wraps
from harness.sim.ports._kv_master import KvMasterPort

_MOST_READ_WORDS = 125


def _pads_short_reply(port: KvMasterPort, sound: Sound, frame: bytes | None) -> Any:
    code = sound(frame)
    if frame and code == Master.FOREIGN_FRAME and isinstance(port.request, Read):
        station, pdu = port.framer.decode(frame)
        if (station, pdu[0]) == (port.station, port.pdu[0]):
            port.store(pdu.ljust(2 + byte_count(port.request.table, port.request.count), b"\0"))
            return 0
    return code


def _slave_id_of_a_nano(port: KvMasterPort, sound: Sound, pdu: bytes) -> None:
    sound(pdu[:4] if port.function == Function.SLAVE_ID else pdu)


def _deafened_by_overlong_reply(port: KvMasterPort, sound: Sound, frame: bytes | None) -> Any:
    if frame and len(frame) > MAX_PDU + 3:
        vars(port)["is_overrun"] = True
    return Master.TIMED_OUT if vars(port).get("is_overrun") else sound(frame)


def _stores_125_words(_: object, sound: Sound, first: object, values: list[int]) -> None:
    sound(first, values[:_MOST_READ_WORDS] if first == Master.READ_DATA else values)


def _stores_17_in_bytes(port: Any, sound: Sound, pdu: bytes) -> None:
    unit = port.relays.get(Master.UNIT)
    port.relays.set(Master.UNIT, 0 if port.function == 0x17 else unit)
    sound(pdu)
    port.relays.set(Master.UNIT, unit)


DEFECTS = (
    Defect(
        "master-pads-short-reply",
        "a reply with too little data is shown as if all of it had come",
        kv_master,
        wraps("error_in", _pads_short_reply),
    ),
    Defect(
        "master-slave-id-two-bytes",
        "only two bytes of a slave ID are stored",
        kv_master,
        wraps("store", _slave_id_of_a_nano),
    ),
    Defect(
        "master-overlong-reply-deafens",
        "no reply counts after one of more than 256 bytes",
        kv_master,
        wraps("error_in", _deafened_by_overlong_reply),
    ),
    Defect(
        "master-stores-125-words",
        "in word units only the first 125 bytes of a reply are stored",
        kv_master,
        wraps("relays.put", _stores_125_words),
    ),
    Defect(
        "master-exception-by-length",
        "a sound user-defined reply with one byte of data is taken for an exception",
        kv_master,
        wraps("is_exception", lambda port, sound, pdu: sound(pdu) or (len(pdu) == 2 and pdu[0] == port.pdu[0])),
    ),
    Defect(
        "master-17-ignores-unit",
        "the reply to function 17H is stored in byte units whatever the storage unit",
        kv_master,
        wraps("store", _stores_17_in_bytes),
    ),
    Defect(
        "master-parity-error-times-out",
        "a reply with wrong parity is dropped, and ends as a timeout",
        lambda port: kv_master(port) and "N" not in (port.bus.framing or "N"),
        changes("tap.hear_noise", lambda _: lambda: None),
    ),
)
