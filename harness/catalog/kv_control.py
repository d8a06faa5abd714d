"""The control relays (CR) and control memory (CM) through which a ladder works each mode of a KV Nano's port."""

from collections.abc import Mapping
from dataclasses import dataclass

from harness.catalog.hardware import Mode, PortName
from harness.catalog.sources import KV_NANO_SERIAL, Source

UNSET = 0xFFFF  # the applied station of a port that has none
TICK = 0.01  # the unit of every time that a ladder sets
_PORTS = (PortName.PORT0, PortName.PORT1, PortName.PORT2)
_PORT_OFFSETS = {"CR": 600, "CM": 1000}


@dataclass(frozen=True)
class Register:
    prefix: str
    number: int  # for Port0
    label: str

    def __hash__(self) -> int:
        return self.number  # the simulator looks registers up in each scan

    def name(self, port: PortName) -> str:
        return f"{self.prefix}{self.number + _PORTS.index(port) * _PORT_OFFSETS[self.prefix]}"

    def index(self, port: PortName) -> int:
        number = self.number + _PORTS.index(port) * _PORT_OFFSETS[self.prefix]
        return number // 100 * 16 + number % 100 if self.prefix == "CR" else number

    def after(self, steps: int) -> "Register":
        return Register(self.prefix, self.number + steps, self.label)


def _cr(number: int, label: str, port: int = 0) -> Register:
    return Register("CR", number - port * _PORT_OFFSETS["CR"], label)


def _cm(number: int, label: str, port: int = 0) -> Register:
    return Register("CM", number - port * _PORT_OFFSETS["CM"], label)


@dataclass(frozen=True)
class Setting:
    """A word that the ladder fills, and the one in which the PLC shows what it made of that."""

    name: str
    wanted: Register
    applied: Register
    values: range
    default: int = 0  # what 0 stands for
    is_time: bool = True

    def clamped(self, wanted: int) -> int:
        return min(max(wanted, self.values[0]), self.values[-1]) if wanted else self.default


def _setting(
    name: str, wanted: int, applied: int, values: range, default: int = 0, *, is_time: bool = True, port: int = 0
) -> Setting:
    label = name.replace("-", " ")
    return Setting(name, _cm(wanted, label, port), _cm(applied, f"applied {label}", port), values, default, is_time)


@dataclass(frozen=True)
class Change:
    """The rise of `request` applies the settings and raises `done` or `failed`. Its fall drops both."""

    request: Register
    done: Register
    page: str
    settings: tuple[Setting, ...] = ()
    failed: Register | None = None

    @property
    def source(self) -> Source:
        return Source(KV_NANO_SERIAL, self.page)


class Slave:
    STATION = _setting("station", 5001, 5005, range(1, 248), is_time=False)
    INTER_CHARACTER = _setting("inter-character-timeout", 5002, 5006, range(1, 101), 10)
    MASTER_TIMEOUT = _setting("master-timeout", 5003, 5007, range(10, 2001), 200)
    SEND_DELAY = _setting("send-delay", 5004, 5008, range(1, 101))
    EVENTS = _cm(5009, "event counter")
    NUMBERING = Change(
        _cr(6000, "station request"), _cr(6100, "station done"), "10-14", (STATION,), _cr(6101, "station failed")
    )
    TIMING = Change(
        _cr(6002, "settings request"),
        _cr(6102, "settings done"),
        "10-15",
        (INTER_CHARACTER, MASTER_TIMEOUT, SEND_DELAY),
    )


class Master:
    SEND = _cr(6001, "send request")
    DONE = _cr(6101, "done")
    FAILED = _cr(6102, "failed")
    BUSY = _cr(6103, "busy")
    ER = _cr(6108, "ER")
    DR = _cr(6110, "DR")
    RS = _cr(6111, "RS")
    CS = _cr(6112, "CS")
    STATION = _cm(5001, "station")
    FUNCTION = _cm(5002, "function")
    SUB_FUNCTION = _cm(5003, "sub-function")
    UNIT = _cm(5006, "storage unit")
    READ_ADDRESS = _cm(5007, "read address")
    READ_COUNT = _cm(5008, "read count")
    WRITE_ADDRESS = _cm(5009, "write address")
    WRITE_COUNT = _cm(5010, "write count")
    WRITE_DATA = _cm(5011, "write data")
    ERROR = _cm(5300, "error code")
    READ_LENGTH = _cm(5310, "bytes read")
    READ_DATA = _cm(5311, "read data")
    RECEIVE_TIMEOUT = _setting("receive-timeout", 5570, 5580, range(10, 2001), 200)
    SEND_WAIT = _setting("send-wait", 5571, 5581, range(1, 1001))
    RETRIES = _setting("retry-count", 5572, 5582, range(1, 11), is_time=False)
    RETRY_WAIT = _setting("retry-wait", 5573, 5583, range(1, 1001), 30)
    BROADCAST_DELAY = _setting("broadcast-delay", 5574, 5584, range(1, 1001), 30)
    TIMING = Change(
        _cr(6004, "settings request"),
        _cr(6104, "settings done"),
        "9-21",
        (RECEIVE_TIMEOUT, SEND_WAIT, RETRIES, RETRY_WAIT, BROADCAST_DELAY),
    )
    USER_DEFINED = 0xFFFF
    BAD_STATION, BAD_FUNCTION, BAD_COUNT, FOREIGN_FRAME, TIMED_OUT = 0x0101, 0x0102, 0x0103, 0x0201, 0x0401
    DAMAGED = (0x0301, 0x0302)


class Signals:
    """Text and non-procedure mode have these in common."""

    ENABLE = _cr(6100, "enable")
    BREAK = _cr(6107, "break request")
    BREAKING = _cr(6007, "sending a break")
    ER = _cr(6008, "ER")
    DR = _cr(6010, "DR")
    RS = _cr(6011, "RS")
    CS = _cr(6012, "CS")


class Text(Signals):
    NOT_TRANSFERRED = _cr(6001, "not transferred")
    LINE_ERROR = _cr(6002, "receive error")
    RECEIVED = _cr(6101, "receive complete")
    SEND = _cr(6104, "send start")
    BYTE_UNIT = _cr(6105, "byte unit")
    RECEIVED_LENGTH = _cm(5001, "received length")
    RECEIVED_DATA = _cm(5002, "received data")
    SEND_LENGTH = _cm(5101, "send length")
    SEND_DATA = _cm(5102, "send data")
    WORDS = 99


class NonProcedure(Signals):
    READY = _cr(6000, "ready")
    SENT = _cr(6001, "send done")
    RECEIVED = _cr(6002, "read request")
    OVERRUN = _cr(6003, "processing error")
    LINE_ERROR = _cr(6004, "communication error")
    BAD_SETTING = _cr(6006, "setting error")
    SEND = _cr(6101, "send request")
    TAKEN = _cr(6102, "read done")
    DEFAULTS = _cr(6103, "defaults request")
    ER_OFF = _cr(6110, "ER off request")
    CLEARING = Change(_cr(6105, "sequence clear request"), _cr(6005, "sequence clear done"), "8-36")
    SEND_LENGTH = _cm(5001, "send length")
    SEND_DATA = _cm(5002, "send data")
    RECEIVED_LENGTH = _cm(5258, "received length")
    RECEIVED_DATA = _cm(5259, "received data")
    FORMAT = _cm(5515, "format")
    WORDS = 256
    NORMAL, RESPONSE, BUFFER_CLEAR = range(3)


@dataclass(frozen=True)
class Framing:
    """CM5515 to CM5522 in their order, with their defaults. A header or delimiter of one byte has it on top."""

    word_unit: int = 0
    mode: int = NonProcedure.NORMAL
    timeout: int = 0
    send_header: int = 0
    send_delimiter: int = 0x0D0A
    receive_header: int = 0
    receive_delimiter: int = 0x0D0A
    receive_length: int = 0


class Link:
    """The manual numbers these for Port1, since Port0 cannot link."""

    STATION = _setting("station", 6000, 6004, range(1, 16), is_time=False, port=1)
    DETACHED = _setting("detach-table", 6001, 6016, range(0x10000), is_time=False, port=1)
    NUMBERING = Change(
        _cr(6604, "station request", 1),
        _cr(6704, "station done", 1),
        "11-24",
        (STATION,),
        _cr(6705, "station failed", 1),
    )
    DETACHING = Change(_cr(6606, "detach request", 1), _cr(6706, "detach done", 1), "11-25", (DETACHED,))
    CLEAR_CYCLE = Change(_cr(6608, "clear longest cycle", 1), _cr(6708, "longest cycle cleared", 1), "11-15")
    CLEAR_FAULTS = Change(_cr(6609, "clear line faults", 1), _cr(6709, "line faults cleared", 1), "11-15")
    READY = _cr(6700, "link ready", 1)
    LINE_FAULT = _cr(6711, "line fault", 1)
    LINKED = _cr(6800, "linked", 1)  # and one more for each station
    ERROR = _cr(6900, "link error", 1)
    FAULTS = _cm(6003, "line fault count", 1)
    MOST_STATIONS = _cm(6005, "most stations", 1)
    CHANNELS = _cm(6006, "channels per station", 1)
    WORDS = _cm(6007, "words per station", 1)
    RELAY_KIND = _cm(6008, "kind of link relay", 1)
    FIRST_RELAY = _cm(6009, "first link relay", 1)
    WORD_KIND = _cm(6010, "kind of link word", 1)
    FIRST_WORD = _cm(6011, "first link word", 1)
    UPDATES = _cm(6012, "settings update count", 1)
    CYCLE = _cm(6013, "link cycle", 1)
    LONGEST_CYCLE = _cm(6014, "longest link cycle", 1)
    REGISTERED = _cm(6015, "registered stations", 1)
    BLIND_SECONDS = 15  # after power-on, the master reports no slave's error


@dataclass(frozen=True)
class Controls:
    """All that a check may move in one mode, apart from the data to send."""

    relays: tuple[Register, ...] = ()  # in the order in which they go back
    changes: tuple[Change, ...] = ()
    words: tuple[Register, ...] = ()
    numbering: Change | None = None
    timing: Change | None = None


CONTROLS: Mapping[Mode, Controls] = {
    Mode.MODBUS_SLAVE: Controls(
        changes=(Slave.NUMBERING, Slave.TIMING), numbering=Slave.NUMBERING, timing=Slave.TIMING
    ),
    Mode.MODBUS_MASTER: Controls((Master.SEND,), (Master.TIMING,), timing=Master.TIMING),
    Mode.TEXT: Controls((Text.BYTE_UNIT, Text.ENABLE, Text.RECEIVED, Text.SEND, Text.BREAK)),
    Mode.NON_PROCEDURE: Controls(
        (
            NonProcedure.DEFAULTS,
            NonProcedure.ENABLE,
            NonProcedure.ER_OFF,
            NonProcedure.TAKEN,
            NonProcedure.SEND,
            NonProcedure.BREAK,
        ),
        (NonProcedure.CLEARING,),
        tuple(NonProcedure.FORMAT.after(at) for at in range(8)),
    ),
    Mode.PLC_LINK: Controls(
        changes=(Link.NUMBERING, Link.DETACHING, Link.CLEAR_CYCLE, Link.CLEAR_FAULTS), numbering=Link.NUMBERING
    ),
}


def turnaround(baud: int) -> float:
    """How long a KV Nano stays deaf on a 2-wire line after it has sent."""
    return {1200: 0.0102, 2400: 0.0051, 4800: 0.0026, 9600: 0.0015}.get(baud, 0.001)
