"""Defects in how a KV Nano's Modbus master builds a request from its command words."""

from dataclasses import replace
from typing import Any

from harness.catalog.kv_control import Master
from harness.protocols.modbus import CLEAR_COUNTERS, LOOP_BACK, Diagnostic, Function, Read, ReadWrite, Table, WriteMany
from harness.sim.defects._mode_fits import kv_master
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.defects.relay_patches import request_limit
from harness.sim.ports._kv_master import BadCommand, KvMasterPort


def _always_checks_sub_function(port: KvMasterPort, sound: Sound) -> Any:
    if port.relays.get(Master.SUB_FUNCTION) not in (LOOP_BACK, CLEAR_COUNTERS):
        raise BadCommand(Master.BAD_FUNCTION)
    return sound()


def _caches_request(port: KvMasterPort) -> None:
    last: dict[tuple[int, ...], object] = {}

    def compose(_: object, sound: Sound) -> object:
        request, head = sound(), tuple(port.relays.words(Master.FUNCTION, 9))
        if port.function != 0x17 or head not in last:
            last.clear()
        return last.setdefault(head, request)

    wraps("compose", compose)(port)


def _advances_address(port: KvMasterPort, sound: Sound, pdu: bytes) -> None:
    sound(pdu)
    if port.function == 0x04:
        port.relays.set(Master.READ_ADDRESS, port.relays.get(Master.READ_ADDRESS) + pdu[1] // 2 & 0xFFFF)


def _checks_unused_count(port: KvMasterPort, sound: Sound) -> Any:
    if port.function == 0x06 and port.relays.get(Master.WRITE_COUNT) > 1:
        raise BadCommand(Master.BAD_COUNT)
    return sound()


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


def _swaps_in_place(port: KvMasterPort, sound: Sound) -> Any:
    request = sound()
    if port.function == Function.WRITE_REGISTERS and not port.relays.get(Master.UNIT):
        words = port.relays.words(Master.WRITE_DATA, request.count)
        port.relays.put(Master.WRITE_DATA, [word >> 8 | word << 8 & 0xFF00 for word in words])
    return request


def _reads_holding_for_04(port: Any, sound: Sound) -> Any:
    request = sound()
    return Read(Table.HOLDING, request.address, request.count) if request.function == 4 else request


def _writes_coil_at_read_address(port: Any, sound: Sound) -> Any:
    request = sound()
    if port.function == Function.WRITE_COIL:
        return replace(request, address=port.relays.get(Master.READ_ADDRESS))
    return request


def _limits_read_of_17(port: Any, sound: Sound) -> Any:
    request = sound()
    if isinstance(request, ReadWrite) and request.read.count > port.limits[Function.READ_WRITE]:
        raise BadCommand(Master.BAD_COUNT)
    return request


def _clears_with_10h(_: object, sound: Sound) -> Any:
    request = sound()
    return Diagnostic(0x10) if request == Diagnostic(CLEAR_COUNTERS) else request


def _coil_byte_too_many(port: KvMasterPort, sound: Sound) -> object:
    request = sound()
    if isinstance(request, WriteMany) and request.table is Table.COILS and request.count % 8 == 0:
        return WriteMany(Table.COILS, request.address, request.count, port.data(request.count // 8 + 1))
    return request


DEFECTS = (
    Defect(
        "master-checks-unused-sub-function",
        "a left-over sub-function word spoils other functions than 08H",
        kv_master,
        wraps("compose", _always_checks_sub_function),
    ),
    Defect(
        "master-caches-request",
        "function 17H is sent with its old data unless another word changed",
        kv_master,
        _caches_request,
    ),
    Defect(
        "master-advances-address",
        "function 04H moves the read address on",
        kv_master,
        wraps("store", _advances_address),
    ),
    Defect(
        "master-checks-unused-count",
        "a left-over write count spoils function 06H",
        kv_master,
        wraps("compose", _checks_unused_count),
    ),
    Defect(
        "master-word-unit-high-byte-leaks",
        "in word units the high byte of every second word spoils the register that is sent",
        kv_master,
        wraps("data", _joins_words_unmasked),
    ),
    Defect(
        "master-clear-sends-write-data",
        "the clear of the event counter carries left-over write data, not 0000H",
        kv_master,
        wraps("compose", _clears_with_write_data),
    ),
    Defect(
        "master-swaps-data-in-place",
        "10H leaves its write data with the bytes swapped, so the same command sends other values next time",
        kv_master,
        wraps("compose", _swaps_in_place),
    ),
    Defect("master-04-sent-as-03", "function 04 goes out as 03", kv_master, wraps("compose", _reads_holding_for_04)),
    Defect(
        "master-coil-write-limit-2000",
        "function 0FH is sent with a count above 1968",
        kv_master,
        request_limit(0x0F, 32),
    ),
    Defect(
        "master-05-at-read-address",
        "function 05 is sent with the read address",
        kv_master,
        wraps("compose", _writes_coil_at_read_address),
    ),
    Defect(
        "master-17-read-limit-121",
        "function 17H with a read of 122 to 125 registers is refused",
        kv_master,
        wraps("compose", _limits_read_of_17),
    ),
    Defect(
        "master-clear-sent-as-10h",
        "the clear of the event counter goes out as sub-function 0010H",
        kv_master,
        wraps("compose", _clears_with_10h),
    ),
    Defect(
        "master-whole-coil-bytes-one-more",
        "0FH with a multiple of 8 coils carries one byte too many",
        kv_master,
        wraps("compose", _coil_byte_too_many),
    ),
)
