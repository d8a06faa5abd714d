"""Keyence host link: one line of text each way, and the formats of its numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from typing import NamedTuple

from harness.protocols.modbus import Malformed

COMMAND_END, REPLY_END = b"\r", b"\r\n"
OK, OPENED, CLOSED = "OK", "CC", "CF"
BAD_NUMBER, BAD_COMMAND, NO_PROGRAM, WRITE_PROTECTED, UNIT_ERROR, NO_COMMENT = "E0", "E1", "E2", "E4", "E5", "E6"
ERRORS = {
    BAD_NUMBER: "number out of range or not in use",
    BAD_COMMAND: "command error",
    NO_PROGRAM: "no program, or the switch is at PROG",
    WRITE_PROTECTED: "write protected",
    UNIT_ERROR: "the PLC has an error",
    NO_COMMENT: "no comment",
}


_SHAPES = {
    "": (1, "d"),
    ".U": (16, "05d"),
    ".S": (16, "+06d"),
    ".D": (32, "010d"),
    ".L": (32, "+011d"),
    ".H": (16, "04X"),
}


class Format(Enum):
    BIT = ""
    U = ".U"
    S = ".S"
    D = ".D"
    L = ".L"
    H = ".H"

    def __init__(self, suffix: str) -> None:
        self.bits, layout = _SHAPES[suffix]
        lowest = -(1 << self.bits - 1) if suffix in (".S", ".L") else 0
        self.values = range(lowest, lowest + (1 << self.bits))
        self.base = 16 if suffix == ".H" else 10
        self.render: Callable[[int], str] = f"{{:{layout}}}".format  # at the full width of a reply
        self._digits = re.compile("[0-9A-F]{1,16}" if suffix == ".H" else "[-+]?[0-9]{1,16}")

    def value_of(self, raw: int) -> int:
        """What the low bits of `raw` mean in this format."""
        lowest = self.values.start
        return (raw - lowest) % (1 << self.bits) + lowest

    def spell(self, value: int) -> str:
        """As short as a command may give it."""
        return f"{value:X}" if self.base == 16 else str(value)

    def parse(self, text: str) -> int:
        """A value as a command may give it."""
        if self._digits.fullmatch(text) and (value := int(text, self.base)) in self.values:
            return value
        raise Malformed(f"{text!r} is no {self.value or 'bit'} value")

    def parse_exactly(self, text: str) -> int:
        """A value as a reply must give it."""
        value = self.parse(text)
        if text != self.render(value):
            raise Malformed(f"{text!r} should be spelled {self.render(value)}")
        return value


class Timer(NamedTuple):
    """What a timer, a counter or a comparator reads as."""

    contact: int
    current: int
    preset: int


def is_error(reply: str) -> bool:
    """E000 is a value in hex, not an error."""
    return len(reply) == 2 and reply[0] == "E" and reply[1] in "0123456789"


def described(reply: str) -> str:
    return f"{reply} ({ERRORS[reply]})" if reply in ERRORS else reply


def reply_length(received: bytes) -> int | None:
    return received.find(b"\n") + 1 or None


def decode_reply(frame: bytes) -> str:
    """One character for each byte, since a comment may be in any code page."""
    if not frame.endswith(REPLY_END):
        raise Malformed("it does not end in CR LF")
    return frame[:-2].decode("latin-1")


def decode_values(reply: str, form: Format, count: int) -> list[int]:
    if len(words := reply.split(" ")) != count:
        raise Malformed(f"it holds {len(words)} values, not {count}")
    with suppress(ValueError):  # all at once is quicker; one by one says what is wrong
        values = [int(word, form.base) for word in words]
        if min(values) in form.values and max(values) in form.values and list(map(form.render, values)) == words:
            return values
    return [form.parse_exactly(word) for word in words]


def decode_timers(reply: str, form: Format, count: int) -> list[Timer]:
    """The manuals lost what stands between two timers, so a space and a comma are both taken."""
    words = re.split("[ ,]", reply)
    if len(words) != 3 * count or not re.fullmatch(r"[01],[^ ,]+,[^ ,]+([ ,][01],[^ ,]+,[^ ,]+)*", reply):
        raise Malformed(f"it is not {count} times contact,current,set")
    return [Timer(int(words[at]), *map(form.parse_exactly, words[at + 1 : at + 3])) for at in range(0, 3 * count, 3)]
