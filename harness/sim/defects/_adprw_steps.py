"""Defects of the CZK's ADPRW that show while it runs, in the next instruction, or on one row of a table."""

from typing import Any

from harness.catalog.czk_master import LAST_REGISTER, Error, Helper, Status
from harness.protocols.modbus import BROADCAST, Read, Table
from harness.sim.defects._master_patches import first_byte_stops_timeout, keeps_idle_bytes
from harness.sim.defects._mode_fits import adprw, helped
from harness.sim.defects.defect import Defect, Patch, Sound, wraps
from harness.sim.ports._czk_master import BadOperand, CzkMasterPort

Port = CzkMasterPort


def _toggles_at_first_retry(relay: Status) -> Patch:
    def attempt(port: Port, sound: Sound) -> None:
        if port.retried in (1, 2) and port.registers[Helper.RETRIES] > 1:
            port.status ^= relay
        sound()

    return wraps("attempt", attempt)


def _clears_code(port: Port, sound: Sound) -> None:
    port.error = 0
    sound()


def _keeps_retry_count(port: Port, sound: Sound) -> None:
    retried = port.retried
    sound()
    port.retried = retried * (not port.registers[Helper.RETRIES])


def _retries_exception(port: Port, sound: Sound, frame: bytes | None) -> None:
    is_exception = frame and port.error_in(frame) // 10000 == Error.EXCEPTION // 10000
    sound(b"" if is_exception and port.retried < port.registers[Helper.RETRIES] else frame)


def _repeats_broadcast(port: Port, sound: Sound, frame: bytes | None) -> None:
    if port.station == BROADCAST and port.retried < port.registers[Helper.RETRIES]:
        port.retried += 1
        port.attempt()
    else:
        sound(frame)


def _stores_foreign_reply(port: Port, sound: Sound, frame: bytes | None) -> int:
    code: int = sound(frame)
    if frame and code // 10000 == Error.OTHER_STATION // 10000 and isinstance(port.request, Read):
        port.store(port.request.table, (int.from_bytes(port.framer.decode(frame)[1][2:4]),))
    return code


def _refuses_last_register(port: Port, sound: Sound) -> object:
    if port.first == LAST_REGISTER:
        raise BadOperand(Error.BAD_DATA_START)
    return sound()


def _bad_operand_sends_last(port: CzkMasterPort, sound: Sound, code: int) -> None:
    if code == Error.BAD_COUNT and port.pdu and port.registers[Helper.RETRIES]:
        port.send(port.frame())
    sound(code)


def _retry_loses_pointer(port: CzkMasterPort, sound: Sound, table: Table, values: tuple[int, ...]) -> None:
    """Only the first try keeps the pointer to the data."""
    if not port.retried:
        sound(table, values)


def _keeps_timed_out(port: Any, sound: Sound, *code: int) -> None:
    before = port.status & Status.TIMED_OUT
    sound(*code)
    port.status |= before
    port.show()


def _keeps_first_code(port: CzkMasterPort, sound: Sound, code: int) -> None:
    first = port.error
    sound(code)
    port.error = first or port.error
    port.show()


_PATCHES: dict[str, tuple[str, Patch]] = {
    "busy-drops-in-retry": ("busy does not hold through the retries", _toggles_at_first_retry(Status.BUSY)),
    "error-in-retry": ("M8402 rises while busy holds through the retries", _toggles_at_first_retry(Status.ERROR)),
    "code-cleared": ("the next instruction clears D8402 too", wraps("begin", _clears_code)),
    "retry-count-kept": ("the next instruction clears all but D8408", wraps("begin", _keeps_retry_count)),
    "timeout-short-on-retry": (
        "the timeout after each request but the first is half",
        wraps("patience", lambda port, sound: sound() / (2 if port.retried else 1)),
    ),
    "retries-exception": ("an exception reply stops no retries", wraps("judge", _retries_exception)),
    "first-byte-stops-timeout": ("a reply that breaks off never ends", wraps("take_in", first_byte_stops_timeout)),
    "keeps-late-reply": ("a late reply is taken for the next instruction", keeps_idle_bytes),
    "stores-foreign-reply": ("a spoiled reply of another station is stored", wraps("error_in", _stores_foreign_reply)),
    "repeats-broadcast": ("a broadcast is not sent once but retried", wraps("judge", _repeats_broadcast)),
    "last-register-refused": ("no write is sent from the last register", wraps("compose", _refuses_last_register)),
    "write-exception-as-read": (
        "the exception of function 06H is stored as that of 03H",
        wraps("end", lambda _, sound, code: sound(20302 if code == 20602 else code)),
    ),
}

DEFECTS = (
    *(Defect(f"adprw-{name}", summary, helped, patch) for name, (summary, patch) in _PATCHES.items()),
    Defect(
        "adprw-long-timeout-wraps",
        "a timeout above 6.55 s wraps round",
        helped,
        wraps("patience", lambda _, sound: sound() % 6.5536),
    ),
    Defect(
        "adprw-bad-operand-sends-last",
        "with retries set, a bad count sends the request before it again",
        helped,
        wraps("end", _bad_operand_sends_last),
    ),
    Defect(
        "adprw-retry-reply-not-stored",
        "a read that succeeds on a retry stores nothing",
        helped,
        wraps("store", _retry_loses_pointer),
    ),
    Defect(
        "adprw-timed-out-kept",
        "the next instruction does not clear M8409",
        adprw,
        lambda port: [wraps(step, _keeps_timed_out)(port) for step in ("begin", "end")],
    ),
    Defect(
        "adprw-keeps-first-code", "D8402 keeps the first error, not the latest", helped, wraps("end", _keeps_first_code)
    ),
)
