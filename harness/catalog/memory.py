"""Kinds of device memory, how their cells are named, and how hazardous they are to write."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto


class Hazard(StrEnum):
    OUTPUTS = "outputs"
    MODE = "mode"
    CLOCK = "clock"
    SETTINGS = "settings"
    POWER = "power"


class Numbering(Enum):
    DECIMAL = auto()
    HEX = auto()
    OCTAL = auto()
    CHANNEL = auto()  # a decimal channel and a two-digit bit: R1015
    CHANNEL_HEX = auto()  # a decimal channel and a hex bit: X10F

    def format(self, index: int) -> str:
        channel, bit = divmod(index, 16)
        match self:
            case Numbering.HEX:
                return f"{index:X}"
            case Numbering.OCTAL:
                return f"{index:o}"
            case Numbering.CHANNEL:
                return str(channel * 100 + bit)
            case Numbering.CHANNEL_HEX:
                return f"{channel or ''}{bit:X}"
        return str(index)

    def parse(self, digits: str) -> int:
        """The index of the cell. Raises ValueError if `digits` is no number of this kind."""
        if not re.fullmatch("[0-9A-F]+", digits):
            raise ValueError(digits)
        if self is Numbering.CHANNEL_HEX:
            return int(digits[:-1] or "0") * 16 + int(digits[-1], 16)
        if self is Numbering.CHANNEL:
            channel, bit = divmod(int(digits), 100)
            if bit > 15:
                raise ValueError(digits)
            return channel * 16 + bit
        return int(digits, {Numbering.HEX: 16, Numbering.OCTAL: 8}.get(self, 10))


@dataclass(frozen=True)
class MemoryKind:
    """A run of like cells. `prefix` is how the manual and `keep_out` name them."""

    prefix: str
    cells: range
    bits: int
    numbering: Numbering = Numbering.DECIMAL
    hazards: frozenset[Hazard] = frozenset()
    system: bool = False  # never written
    scratch_cells: range | None = None  # those that keep what is written to them, if not all do
    value_mask: int = 0xFFFF
    scratch_only: range = range(0)  # no grant opens these; a testbed must list them in its scratch

    @property
    def scratch(self) -> range:
        if self.system:
            return range(0)
        return self.cells if self.scratch_cells is None else self.scratch_cells

    def cell_name(self, index: int) -> str:
        return self.prefix + self.numbering.format(index)

    def range_name(self, cells: range) -> str:
        return self.cell_name(cells[0]) + f"-{self.cell_name(cells[-1])}" * (len(cells) > 1)


@dataclass(frozen=True)
class Cells:
    prefix: str
    indexes: range


def overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def without(whole: range, holes: Iterable[range]) -> list[range]:
    """The runs of `whole` that lie in none of `holes`."""
    runs, start, stop = [], whole.start, whole.stop
    inside = [(hole.start, hole.stop) for hole in holes if hole and hole.start < stop and hole.stop > start]
    for hole_start, hole_stop in sorted(inside):
        if hole_start > start:
            runs.append(range(start, hole_start))
        start = max(start, hole_stop)
    return [*runs, range(start, stop)] if start < stop else runs


@dataclass(frozen=True)
class Alias:
    """Another spelling of a kind of memory."""

    prefix: str
    numbering: Numbering


@dataclass(frozen=True)
class Memory:
    kinds: tuple[MemoryKind, ...]
    example: str
    aliases: Mapping[str, Alias] = field(default_factory=dict)
    names: Mapping[str, int] = field(default_factory=dict)  # upper-case names of cells that have no prefix

    def with_twins(self, cells: Cells) -> list[Cells]:
        """The file registers have two names: FM shows one bank of ZF, and no command tells which."""
        if cells.prefix not in ("FM", "ZF"):
            return [cells]
        size, start, stop = len(self.kind("FM").cells), cells.indexes.start, cells.indexes.stop
        banks = range(0, len(self.kind("ZF").cells), size)
        if cells.prefix == "FM":
            return [cells, *(Cells("ZF", range(bank + start, bank + stop)) for bank in banks)]
        return [cells, *(Cells("FM", overlap(range(start - bank, stop - bank), range(size))) for bank in banks)]

    def kind(self, prefix: str) -> MemoryKind:
        return next(kind for kind in self.kinds if kind.prefix == prefix)

    def parse_range(self, text: str, *, certain: bool = False) -> Cells:
        """Reads `D100`, `D100-D199` or `D100-199`. Raises ValueError for anything else.

        Where the numbers can be read in two ways it gives the cells of either reading, or if `certain` those of both.
        """
        text = re.sub(r"\s", "", text).upper()
        # Names may hold dashes themselves (P-1), so each dash is tried as the divide.
        halves = [(text, text), *((text[: at.start()], text[at.end() :]) for at in re.finditer("[-~]", text))]
        for low, high in halves:
            if not (first := self.parse_cell(low)):
                continue
            last = self.parse_cell(high)
            if not last or last.prefix != first.prefix:
                last = self.parse_cell(re.sub("[0-9].*", "", low) + high)
            if last and last.prefix == first.prefix and first.indexes.start < last.indexes.stop:
                if certain:
                    return Cells(first.prefix, range(first.indexes[-1], last.indexes.start + 1))
                return Cells(first.prefix, range(first.indexes.start, last.indexes.stop))
        raise ValueError(text)

    def parse_cell(self, name: str) -> Cells | None:
        """The cell with this upper-case name; where the name can be read in two ways, all from one to the other."""
        if name in self.names:
            return Cells("", range(self.names[name], self.names[name] + 1))
        spellings = {**self.aliases, **{kind.prefix: Alias(kind.prefix, kind.numbering) for kind in self.kinds}}
        for spelling, alias in spellings.items():
            if name.startswith(spelling) and (found := _readings(alias.numbering, name[len(spelling) :])):
                if any(kind.prefix == alias.prefix and min(found) in kind.cells for kind in self.kinds):
                    return Cells(alias.prefix, range(min(found), max(found) + 1))
                # The CZK manual ends X and Y at 255, past their last point: such a range runs to the end.
                if alias.numbering is Numbering.OCTAL and min(found) <= 255:
                    return Cells(alias.prefix, range(min(found), 256))
        return None


def _readings(numbering: Numbering, digits: str) -> list[int]:
    # The CZK manual does not say whether X and Y count in octal, as its programming tool does.
    readings = []
    for candidate in (numbering, Numbering.DECIMAL) if numbering is Numbering.OCTAL else (numbering,):
        try:
            readings.append(candidate.parse(digits))
        except ValueError:
            continue
    return readings
