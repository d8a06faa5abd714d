"""Modbus requests and replies, without their framing. Illegal requests can be built on purpose."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, StrEnum
from itertools import chain
from typing import Self

BROADCAST = 0
MAX_PDU = 253
EXCEPTION_FLAG = 0x80
COIL_ON, COIL_OFF = 0xFF00, 0x0000
LOOP_BACK, CLEAR_COUNTERS = 0x0000, 0x000A


class Function(IntEnum):
    READ_COILS = 0x01
    READ_INPUTS = 0x02
    READ_HOLDING = 0x03
    READ_INPUT_REGISTERS = 0x04
    WRITE_COIL = 0x05
    WRITE_REGISTER = 0x06
    DIAGNOSTICS = 0x08
    EVENT_COUNTER = 0x0B
    WRITE_COILS = 0x0F
    WRITE_REGISTERS = 0x10
    SLAVE_ID = 0x11
    MASK_WRITE = 0x16
    READ_WRITE = 0x17


class Table(StrEnum):
    COILS = "coils"
    INPUTS = "inputs"
    HOLDING = "holding"
    INPUT_REGISTERS = "input_registers"

    def __init__(self, name: str) -> None:
        self.bits = 1 if name in ("coils", "inputs") else 16
        self.writable = name in ("coils", "holding")
        self.read_function = Function["READ_" + name.upper()]


class Outcome(Enum):
    """What a slave did with a request. The positive values are exception codes."""

    SILENCE = -1
    ACCEPTED = 0
    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    DEVICE_FAILURE = 4
    ACKNOWLEDGE = 5
    DEVICE_BUSY = 6
    MEMORY_PARITY_ERROR = 8
    GATEWAY_PATH_UNAVAILABLE = 0x0A
    GATEWAY_TARGET_SILENT = 0x0B

    def __str__(self) -> str:
        """The four codes that every manual has need no name. Stored runs hold them without one."""
        name = f" ({self.name.lower().replace('_', ' ')})" * (self.value > 4)
        return f"exception {self.value:02X}{name}" if self.value > 0 else self.name.lower()


class Malformed(ValueError):
    """The bytes do not have the shape that their function code demands."""


@dataclass(frozen=True)
class Span:
    table: Table
    address: int
    count: int

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + self.count)


_AS_DIGITS = bytes.maketrans(b"\0\1", b"01")
_BITS_OF = [tuple(byte >> place & 1 for place in range(8)) for byte in range(256)]


def pack_values(table: Table, values: Sequence[int]) -> bytes:
    if table.bits == 16:
        return struct.pack(f">{len(values)}H", *values)
    digits = bytes(map(bool, reversed(values))).translate(_AS_DIGITS)
    return int(b"0" + digits, 2).to_bytes((len(values) + 7) // 8, "little")


def unpack_values(table: Table, data: bytes, count: int) -> tuple[int, ...]:
    if table.bits == 16:
        return struct.unpack(f">{count}H", data)
    return tuple(chain.from_iterable(_BITS_OF[data[at]] for at in range((count + 7) // 8)))[:count]


def byte_count(table: Table, count: int) -> int:
    return (count * table.bits + 7) // 8


def signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word


class Request(ABC):
    @property
    @abstractmethod
    def pdu(self) -> bytes: ...

    @property
    def function(self) -> int:
        return self.pdu[0]

    def decode_reply(self, reply: bytes) -> tuple[int, ...]:
        """The values in a normal reply. Unless a request says otherwise, that reply repeats it."""
        if reply != self.pdu:
            raise Malformed("the reply does not repeat the request")
        return ()


def _counted(reply: bytes) -> bytes:
    if len(reply) < 2 or reply[1] != len(reply) - 2:
        raise Malformed("the byte count disagrees with the length of the reply")
    return reply[2:]


def _decode_read(table: Table, count: int, reply: bytes) -> tuple[int, ...]:
    data = _counted(reply)
    if len(data) != byte_count(table, count):
        raise Malformed(f"{len(data)} data bytes came where {count} values take {byte_count(table, count)}")
    values = unpack_values(table, data, count)
    if pack_values(table, values) != data:
        raise Malformed("the unused bits of the last byte are not zero")
    return values


@dataclass(frozen=True)
class Read(Request):
    table: Table
    address: int
    count: int = 1

    @property
    def pdu(self) -> bytes:
        return struct.pack(">BHH", self.table.read_function, self.address, self.count)

    def decode_reply(self, reply: bytes) -> tuple[int, ...]:
        return _decode_read(self.table, self.count, reply)

    def __str__(self) -> str:
        return f"read {self.count} of {self.table} at {self.address}"


@dataclass(frozen=True)
class WriteOne(Request):
    """Function 05 or 06. `field` goes on the wire as it is, so a coil takes COIL_ON or COIL_OFF."""

    table: Table
    address: int
    field: int

    @classmethod
    def of(cls, table: Table, address: int, value: int) -> Self:
        return cls(table, address, value if table.bits == 16 else COIL_ON if value else COIL_OFF)

    @property
    def pdu(self) -> bytes:
        function = Function.WRITE_COIL if self.table.bits == 1 else Function.WRITE_REGISTER
        return struct.pack(">BHH", function, self.address, self.field)

    def __str__(self) -> str:
        return f"write {self.field:04X}H to {self.table} at {self.address}"


@dataclass(frozen=True)
class WriteMany(Request):
    """Function 0FH or 10H. `count` and `data` need not agree."""

    table: Table
    address: int
    count: int
    data: bytes

    @classmethod
    def of(cls, table: Table, address: int, values: Sequence[int]) -> Self:
        return cls(table, address, len(values), pack_values(table, values))

    @property
    def pdu(self) -> bytes:
        function = Function.WRITE_COILS if self.table.bits == 1 else Function.WRITE_REGISTERS
        return struct.pack(">BHHB", function, self.address, self.count, len(self.data)) + self.data

    def decode_reply(self, reply: bytes) -> tuple[int, ...]:
        if reply != self.pdu[:5]:
            raise Malformed("the reply does not repeat the address and the count")
        return ()

    def __str__(self) -> str:
        return f"write {self.count} of {self.table} at {self.address} ({len(self.data)} bytes)"


@dataclass(frozen=True)
class MaskWrite(Request):
    address: int
    and_mask: int
    or_mask: int

    @property
    def pdu(self) -> bytes:
        return struct.pack(">BHHH", Function.MASK_WRITE, self.address, self.and_mask, self.or_mask)

    def __str__(self) -> str:
        return f"mask holding at {self.address} with AND {self.and_mask:04X}H, OR {self.or_mask:04X}H"


@dataclass(frozen=True)
class ReadWrite(Request):
    """Function 17H: a read and a write of holding registers in one request."""

    read: Read
    write: WriteMany

    @property
    def pdu(self) -> bytes:
        return bytes([Function.READ_WRITE]) + self.read.pdu[1:] + self.write.pdu[1:]

    def decode_reply(self, reply: bytes) -> tuple[int, ...]:
        return self.read.decode_reply(reply)

    def __str__(self) -> str:
        return f"{self.write} and {self.read}"


@dataclass(frozen=True)
class Diagnostic(Request):
    sub_function: int
    data: bytes = b"\0\0"

    @property
    def pdu(self) -> bytes:
        return struct.pack(">BH", Function.DIAGNOSTICS, self.sub_function) + self.data

    def __str__(self) -> str:
        names = {LOOP_BACK: "loop-back", CLEAR_COUNTERS: "clear the event counter"}
        return names.get(self.sub_function, f"diagnostic {self.sub_function:04X}H")


@dataclass(frozen=True)
class ReadEventCounter(Request):
    @property
    def pdu(self) -> bytes:
        return bytes([Function.EVENT_COUNTER])

    def decode_reply(self, reply: bytes) -> tuple[int, ...]:
        """The status word and the count."""
        if len(reply) != 5:
            raise Malformed("the reply is not a status word and a count")
        return struct.unpack(">HH", reply[1:])

    def __str__(self) -> str:
        return "read the event counter"


@dataclass(frozen=True)
class ReadSlaveId(Request):
    @property
    def pdu(self) -> bytes:
        return bytes([Function.SLAVE_ID])

    def decode_reply(self, reply: bytes) -> tuple[int, ...]:
        return tuple(_counted(reply))

    def __str__(self) -> str:
        return "report slave ID"


@dataclass(frozen=True)
class Other(Request):
    """Any function code with any data."""

    code: int
    data: bytes = b""

    @property
    def pdu(self) -> bytes:
        return bytes([self.code]) + self.data

    def decode_reply(self, reply: bytes) -> tuple[int, ...]:
        return tuple(reply[1:])

    def __str__(self) -> str:
        return f"function {self.code:02X}H"


def _fields(layout: str, data: bytes) -> tuple[int, ...]:
    if len(data) != struct.calcsize(layout):
        raise Malformed(f"{len(data)} bytes came where the function takes {struct.calcsize(layout)}")
    return struct.unpack(layout, data)


_TABLES = tuple(Table)  # in the order of their read functions


def _decode_write_many(table: Table, body: bytes) -> WriteMany:
    address, count, length = _fields(">HHB", body[:5])
    if length != len(body) - 5:
        raise Malformed("the byte count disagrees with the length of the request")
    return WriteMany(table, address, count, body[5:])


def decode_request(pdu: bytes) -> Request:
    if not pdu:
        raise Malformed("the request has no function code")
    function, body = pdu[0], pdu[1:]
    match function:
        case 1 | 2 | 3 | 4:
            return Read(_TABLES[function - 1], *_fields(">HH", body))
        case Function.WRITE_COIL | Function.WRITE_REGISTER:
            return WriteOne(Table.COILS if function == Function.WRITE_COIL else Table.HOLDING, *_fields(">HH", body))
        case Function.WRITE_COILS | Function.WRITE_REGISTERS:
            return _decode_write_many(Table.COILS if function == Function.WRITE_COILS else Table.HOLDING, body)
        case Function.MASK_WRITE:
            return MaskWrite(*_fields(">HHH", body))
        case Function.READ_WRITE:
            read = Read(Table.HOLDING, *_fields(">HH", body[:4]))
            return ReadWrite(read, _decode_write_many(Table.HOLDING, body[4:]))
        case Function.DIAGNOSTICS:
            return Diagnostic(_fields(">H", body[:2])[0], body[2:])
        case Function.EVENT_COUNTER | Function.SLAVE_ID:
            _fields("", body)
            return ReadEventCounter() if function == Function.EVENT_COUNTER else ReadSlaveId()
    return Other(function, body)


def written_span(pdu: bytes) -> Span | None:
    """Everything that a slave could write on receiving this, even one that overlooks its faults."""
    function = pdu[0]
    body = pdu[5:] if function == Function.READ_WRITE else pdu[1:]
    table = Table.COILS if function in (Function.WRITE_COIL, Function.WRITE_COILS) else Table.HOLDING
    address = int.from_bytes(body[:2])
    if function in (Function.WRITE_COIL, Function.WRITE_REGISTER, Function.MASK_WRITE):
        return Span(table, address, 1)
    if function in (Function.WRITE_COILS, Function.WRITE_REGISTERS, Function.READ_WRITE):
        count, data = int.from_bytes(body[2:4]), body[5:]
        if len(data) > byte_count(table, count):
            count = -(-len(data) * 8 // table.bits)
        return Span(table, address, max(count, 1))
    return None
