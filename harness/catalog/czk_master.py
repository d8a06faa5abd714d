"""The CZK as Modbus master, and the registers of the helper ladder that lets a second port work it."""

from enum import IntEnum, IntFlag

from harness.protocols.framing import Encoding

FUNCTIONS = (0x01, 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F, 0x10)
DEFAULT_TIMEOUT_MS, MOST_RETRIES = 3000, 20
HELPER_MEMORY = ("D7000-D7299", "M3000-M3031")
SIGNATURE = 18508
LAST_REGISTER = 7999


class Helper(IntEnum):
    """D registers, which are holding registers of the same number."""

    START = 7000
    STATION = 7001
    FUNCTION = 7002
    ADDRESS = 7003
    COUNT = 7004
    DATA_OFFSET = 7005
    TIMEOUT = 7006
    RETRIES = 7007
    SIGNATURE = 7010
    FORMAT = 7011
    STATUS = 7012
    ERROR = 7013
    RETRIED = 7014
    DATA = 7100


class Status(IntFlag):
    DONE = 1  # M8029, held until START falls
    BUSY = 2  # M8401
    ERROR = 4  # M8402
    ERROR_LATCH = 8  # M8403
    RETRYING = 16  # M8408
    TIMED_OUT = 32  # M8409


class Error(IntEnum):
    """Table 9-6. The codes are decimal: five digits would not fit a register in hex."""

    PARITY = 204
    CHECKSUM = 205
    OVERFLOW = 206
    FORMAT = 207
    TIMEOUT = 211
    BAD_STATION = 2181
    BAD_FUNCTION = 2182
    BAD_COUNT = 2184
    BAD_DATA_START = 2185
    EXCEPTION = 20000  # these three add 100 times one number, and another
    OTHER_STATION = 30000
    OTHER_FUNCTION = 40000


FORMAT_REGISTERS = {"rs485": "D8400", "port0": "D8420", "port1": "D8413"}
STATION_REGISTERS = {"rs485": "D8414", "port0": "D8434", "port1": "D8437"}
_BAUD_CODES = dict(zip((600, 1200, 2400, 4800, 9600, 19200, 38400, 56000, 57600, 115200), range(4, 14), strict=True))


def format_word(baud: int, framing: str, encoding: Encoding, *, master: bool) -> int:
    """The value of D8400, D8420 or D8413 (CZK manual 4-2)."""
    data_bits, parity, stop_bits = tuple(framing)
    line = (data_bits == "8") | {"N": 0, "O": 1, "E": 3}[parity] << 1 | (stop_bits == "2") << 3 | _BAUD_CODES[baud] << 4
    return line | (encoding is Encoding.ASCII) << 12 | 1 << 14 | master << 15
