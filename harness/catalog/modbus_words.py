"""Modbus requests as people type them: `read holding 0 2`, `write SV -50`, or a PDU in hex."""

import re

from harness.catalog.modbus import SlaveProfile
from harness.protocols.modbus import (
    MAX_PDU,
    Malformed,
    Other,
    Read,
    Request,
    Table,
    WriteMany,
    WriteOne,
    decode_request,
    unpack_values,
)

_FORMS = "give read TABLE ADDRESS [COUNT], write TABLE ADDRESS VALUE..., or a PDU in hex such as 03 0000 0002"


def parse_request(text: str, profile: SlaveProfile) -> Request:
    """Raises ValueError, with the cure."""
    verb, *words = text.lower().split() or [""]
    if verb not in ("read", "write"):
        return _from_hex(text)
    table, address, numbers = _place(words, profile)
    if verb == "read" and len(numbers) <= 1 and min(numbers, default=0) >= 0:
        return Read(table, address, *numbers)
    if verb == "read" or not numbers:
        raise ValueError(f"{text} is no request; {_FORMS}")
    if not table.writable:
        raise ValueError(f"{table} cannot be written; use coils or holding")
    if table.bits == 1 and not set(numbers) <= {0, 1}:
        raise ValueError("a coil takes 0 or 1; correct the values")
    values = [number & 0xFFFF for number in numbers]
    if len(values) * table.bits > 8 * (MAX_PDU - 6):
        raise ValueError(f"{len(values)} values do not fit one request; send fewer")
    return WriteOne.of(table, address, values[0]) if len(values) == 1 else WriteMany.of(table, address, values)


def spell_request(request: Request, profile: SlaveProfile) -> str:
    """The words that `parse_request` reads as the same bytes."""
    match request:
        case Read(table, address, count):
            words = f"read {table} {address} {count}"
        case WriteOne(table, address, field):
            words = f"write {table} {address} {field if table.bits > 1 else int(bool(field))}"
        case WriteMany(table, address, count, data) if 0 < count * table.bits <= 8 * len(data) < 8 + count * table.bits:
            words = f"write {table} {address} {' '.join(map(str, unpack_values(table, data, count)))}"
        case _:
            words = ""
    try:
        if parse_request(words, profile).pdu == request.pdu:
            return words
    except ValueError:
        pass
    return request.pdu.hex(" ").upper()


def _place(words: list[str], profile: SlaveProfile) -> tuple[Table, int, list[int]]:
    first, *rest = words or [""]
    parameters = profile.parameters.parameters if profile.parameters else ()
    if parameter := next((each for each in parameters if each.name.lower() == first), None):
        return Table.HOLDING, parameter.address, list(map(_number, rest))
    table = next((each for each in Table if each == first.replace("-", "_")), None)
    if not table or not rest or _number(rest[0]) < 0:
        names = ", or a parameter's name" * bool(parameters)
        raise ValueError(f"{' '.join(words[:2])} is no place; give one of {', '.join(Table)} and an address{names}")
    return table, _number(rest[0]), list(map(_number, rest[1:]))


def _number(word: str) -> int:
    if re.fullmatch("-?[0-9]{1,5}|0x[0-9a-f]{1,4}", word):
        number = int(word, 16 if "x" in word else 10)
        if -0x8000 <= number <= 0xFFFF:
            return number
    raise ValueError(f"{word} does not fit a register; give -32768 to 65535, or hex as 0x1F")


def _from_hex(text: str) -> Request:
    if not re.fullmatch(f"([0-9a-fA-F]{{2}} *){{1,{MAX_PDU + 1}}}", text.strip()):
        raise ValueError(f"{text} is no request; {_FORMS}")
    pdu = bytes.fromhex(text)
    try:
        return decode_request(pdu)
    except Malformed:
        return Other(pdu[0], pdu[1:])
