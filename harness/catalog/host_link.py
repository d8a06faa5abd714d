"""What one host link port offers: its operands, and the commands that take each."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, lru_cache

from harness.catalog.kv_memory import XYM
from harness.catalog.memory import Memory, MemoryKind, Numbering
from harness.catalog.sources import KV_HOST_LINK, KV_NANO_SERIAL, Source
from harness.protocols.host_link import Format

READS, WRITES = ("RD", "RDS", "RDE"), ("WR", "WRS", "WRE")
FORCES, PRESETS = ("ST", "RS", "STS", "RSS"), ("WS", "WSS")
COUNTED = ("RDS", "RDE", "WRS", "WRE", "STS", "RSS", "WSS")
LEGACY = ("RDE", "WRE")
MOST_FORCED, MOST_MONITORED, COMMENT_LENGTH, BANK_SIZE = 16, 120, 32, 32768

# The page of each command in the serial manual and in the host link reference; 0 where that has none.
_PAGES = {
    "frames": (6, 0), "CR": (8, 0), "CQ": (9, 0), "M": (9, 9), "ER": (10, 10), "?E": (11, 10), "?K": (13, 13),
    "?M": (13, 13), "WRT": (14, 14), "ST": (15, 15), "RS": (15, 15), "STS": (16, 16), "RSS": (16, 16),
    "RD": (17, 17), "RDS": (17, 17), "RDE": (7, 22), "WR": (22, 23), "WRS": (22, 23), "WRE": (7, 26),
    "WS": (24, 26), "WSS": (24, 26), "MBS": (26, 27), "MWS": (27, 27), "MBR": (28, 31), "MWR": (28, 31),
    "RDC": (29, 32), "BE": (7, 33), "URD": (30, 34), "UWR": (31, 35), "errors": (32, 36), "names": (33, 37),
    "monitor limit": (26, 27),
}  # fmt: skip

_RELAY = (*READS, *WRITES, *FORCES, "MBS", "MWS", "RDC")
_WORD = (*READS, *WRITES, "MWS", "RDC")
_TIMER = (*READS, *WRITES, *PRESETS, "ST", "RS", "MBS", "RDC")
_COMMANDS = {
    **dict.fromkeys(("R", "B", "MR", "LR", "CR"), _RELAY),
    **dict.fromkeys(("DM", "EM", "FM", "ZF", "W", "TM", "Z", "CM", "CTH"), _WORD),
    **dict.fromkeys(("VM", "TC", "TS", "CC", "CS"), _WORD[:-1]),
    "VB": _RELAY[:-1],
    "T": _TIMER,
    "C": _TIMER,
    "CTC": (*READS, *WRITES, *PRESETS, "RS", "MBS", "MWS", "RDC"),
    "AT": (*READS, "MWS"),
}
PROGRAMMED = ("T", "C", "CTH", "CTC")  # these exist only where the program uses them


class Part(StrEnum):
    """One of the values that a cell has. Only timers and their like have more than the first."""

    CURRENT = "current"
    PRESET = "preset"
    CONTACT = "contact"


@dataclass(frozen=True, eq=False)
class Operand:
    name: str
    kind: MemoryKind
    numbering: Numbering
    cells: range
    commands: tuple[str, ...]
    most: int  # in one command; half as many where an element takes two words
    doubtful: range = range(0)  # cells past `cells` that may exist too

    @property
    def is_xym(self) -> bool:
        return self.name in XYM

    @property
    def is_programmed(self) -> bool:
        return self.kind.prefix in PROGRAMMED

    @property
    def holds(self) -> bool:
        """Work relays and work memory have been seen to drop a write."""
        return self.kind.prefix not in ("VB", "VM")

    def part(self, command: str) -> Part:
        """What `command` writes or monitors."""
        if self.is_programmed and command in (*FORCES, "MBS"):
            return Part.CONTACT
        return Part.PRESET if command in PRESETS or self.name in ("TS", "CS", "CTC") else Part.CURRENT

    def at(self, index: int, suffix: Format | None = None) -> "Place":
        return Place(self, index, suffix)


@dataclass(frozen=True)
class Place:
    """An operand with its number, and perhaps a suffix."""

    operand: Operand
    index: int
    suffix: Format | None = None

    @property
    def format(self) -> Format:
        if self.suffix:
            return self.suffix
        if self.operand.kind.bits == 1:
            return Format.BIT
        return Format.D if self.operand.is_programmed or self.operand.name == "AT" else Format.U

    @property
    def step(self) -> int:
        """How many cells one element takes."""
        return self.suffix.bits // self.operand.kind.bits or 1 if self.suffix else 1

    @property
    def most(self) -> int:
        return self.operand.most // (2 if self.suffix and self.suffix.bits == 32 > self.operand.kind.bits else 1)

    @property
    def raw(self) -> "Place":
        """The same place, read one whole cell at a time."""
        return self.using(Format.D if self.operand.kind.bits == 32 else None)

    def cells(self, count: int) -> range:
        return range(self.index, self.index + count * self.step)

    def after(self, elements: int) -> "Place":
        return Place(self.operand, self.index + elements * self.step, self.suffix)

    def using(self, suffix: Format | None) -> "Place":
        return Place(self.operand, self.index, suffix)

    def __str__(self) -> str:
        return (
            self.operand.name + self.operand.numbering.format(self.index) + (self.suffix.value if self.suffix else "")
        )


class BadNumber(ValueError):
    """The operand is known, and its number names no relay."""

    def __init__(self, place: Place) -> None:
        super().__init__("a relay's last two digits end at 15")
        self.place = place  # where a PLC that overlooks this would land


@dataclass(frozen=True)
class HostLinkProfile:
    serial: bool
    model_code: int
    operands: Mapping[str, Operand]
    error_numbers: Mapping[int, str]
    units: range
    buffer: Operand  # an expansion unit's buffer memory
    banks: range = range(0)
    clears_high_word: bool = False  # when a timer is written in a 16-bit format
    shows_clock: bool = False  # others have read the clock of such a PLC from its control memory

    def source(self, subject: str) -> Source:
        serial, ethernet = _PAGES[subject]
        return (
            Source(KV_NANO_SERIAL, f"5-{serial}")
            if self.serial or not ethernet
            else Source(KV_HOST_LINK, f"8-{ethernet}")
        )

    def locate(self, text: str) -> Place:
        """Reads `DM100.L`, in or out of range. Raises ValueError if it is no operand of this port."""
        return self._locate_again(text)

    @cached_property
    def _locate_again(self) -> Callable[[str], Place]:
        return lru_cache(maxsize=4096)(self._locate)

    def _locate(self, text: str) -> Place:
        name, dot, suffix = text.partition(".")
        if dot and dot + suffix not in (each.value for each in Format):
            raise ValueError(f"{text} has no known suffix; use .U, .S, .D, .L or .H")
        form = Format(dot + suffix) if dot else None
        name = "R" * name[:1].isdigit() + name
        for size in (3, 2, 1):
            operand, digits = self.operands.get(name[:size]), name[size:]
            if operand and re.fullmatch("[0-9A-F]{1,9}", digits):
                try:
                    return Place(operand, operand.numbering.parse(digits), form)
                except ValueError:
                    if digits.isdigit():
                        raise BadNumber(Place(operand, int(digits[:-2] or 0) * 16 + int(digits[-2:]), form)) from None
        raise ValueError(f"{text} is no operand; use a number after one of {', '.join(self.operands)}")

    def narrowed(self, name: str, last: str, *, doubtful: bool = False) -> "HostLinkProfile":
        """With an operand that ends at `last`; if `doubtful`, the rest of it may exist too."""
        old = self.operands[name]
        stop = old.numbering.parse(last) + 1
        cells, rest = range(old.cells.start, stop), range(stop, old.cells.stop if doubtful else 0)
        new = replace(old, cells=cells, doubtful=rest, most=min(old.most, len(cells)))
        return replace(self, operands={**self.operands, name: new})


def operands(memory: Memory, most: int, most_timers: int) -> dict[str, Operand]:
    spellings = {kind.prefix: (kind, kind.numbering) for kind in memory.kinds}
    spellings |= {name: (memory.kind(alias.prefix), alias.numbering) for name, alias in memory.aliases.items()}
    return {
        name: Operand(
            name,
            kind,
            numbering,
            kind.cells,
            _COMMANDS.get(name) or _COMMANDS[kind.prefix],
            min(most_timers if kind.bits == 32 else most, len(kind.cells)),
        )
        for name, (kind, numbering) in spellings.items()
    }


def unit_buffer(last: int, most: int, last_doubtful: int = 0) -> Operand:
    kind = MemoryKind("", range(max(last, last_doubtful) + 1), 16)
    return Operand("", kind, kind.numbering, range(last + 1), ("URD", "UWR"), most, range(last + 1, last_doubtful + 1))
