"""What a host link command could change, even on a PLC that overlooks the command's faults."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

from harness.catalog._kv_clock import moment_of
from harness.catalog.host_link import COUNTED, FORCES, PRESETS, WRITES, BadNumber, HostLinkProfile, Part, Place
from harness.errors import CannotRun
from harness.protocols.host_link import Format
from harness.protocols.modbus import Malformed
from harness.safety._history import Sent


@dataclass(frozen=True)
class ModeChange:
    may_start: bool  # anything but M0, since a faulty PLC may take M2 for M1


@dataclass(frozen=True)
class ClockSetting:
    moment: datetime | None = None  # None: the fields are no time


@dataclass(frozen=True)
class ErrorReset:
    pass


@dataclass(frozen=True)
class BankSwitch:
    bank: int | None  # None: no bank that it has


@dataclass(frozen=True)
class CellWrite:
    place: Place
    count: int
    command: str = "WR"
    words: tuple[str, ...] = ()  # the values, as the command spells them
    unit: int | None = None  # the expansion unit whose buffer memory it is

    @property
    def cells(self) -> range:
        return self.place.cells(self.count)

    def sent(self) -> Sent | None:
        """The values by cell, if the command is well-formed."""
        place, form, bits = self.place, self.place.format, self.place.operand.kind.bits
        space = space_of(place, place.operand.part(self.command), self.unit)
        if self.command in FORCES:
            return Sent(space, place.index, [int(self.command.startswith("ST"))] * self.count)
        with suppress(Malformed):
            mask = (1 << min(bits, form.bits)) - 1
            values = [value >> at * bits & mask for value in map(form.parse, self.words) for at in range(place.step)]
            return Sent(space, place.index, values, mask)
        return None


Change = ModeChange | ClockSetting | ErrorReset | BankSwitch | CellWrite


def space_of(place: Place, part: Part = Part.CURRENT, unit: int | None = None) -> str:
    """Under what name a history keeps the values of these cells."""
    return f"unit {unit}" if unit is not None else place.operand.kind.prefix + f" {part}" * (part is not Part.CURRENT)


def change_of(command: str, profile: HostLinkProfile) -> Change | None:
    if command.startswith(("RD ", "RDS ")):  # most are
        return None
    name, *words = command.upper().split() or [""]
    if re.fullmatch(r"M\d*", name):
        return ModeChange(may_start=[name, *words] != ["M0"])
    if name == "WRT":
        return ClockSetting(moment_of([int(word) if re.fullmatch("[0-9]{1,9}", word) else -1 for word in words]))
    if name == "ER":
        return ErrorReset()
    if name == "BE" and profile.banks:
        is_known = len(words) == 1 and words[0].isdigit() and int(words[0]) in profile.banks
        return BankSwitch(int(words[0]) if is_known else None)
    if name == "UWR":
        return _unit_write(words, profile)
    if name in (*WRITES, *FORCES, *PRESETS) and words and (place := _locate(words[0], profile)):
        return _cell_write(name, place, words[1:])
    return None


def _locate(text: str, profile: HostLinkProfile) -> Place | None:
    """None for an operand that this PLC does not have."""
    try:
        return profile.locate(text)
    except BadNumber as bad:
        return bad.place
    except ValueError:
        if re.fullmatch(r"[A-Z]+\d*(\.[USDLH])?", text):
            return None
    raise CannotRun(f"cannot tell what a write to {text} would change; name the cell itself, as in DM100.L")


def _cell_write(name: str, place: Place, words: list[str]) -> CellWrite:
    counted = name in (*COUNTED, "UWR") and bool(words)
    claimed = int(words[0]) if counted and words[0].isdigit() else 1
    values = tuple(words[counted:])
    return CellWrite(place, max(1, min(claimed, 2 * place.most), len(values)), name, values)


def _unit_write(words: list[str], profile: HostLinkProfile) -> CellWrite:
    if not (found := re.fullmatch(r"(\d+) (\d+)(\.[USDLH])? (\d+)( .*)?", " ".join(words))):
        raise CannotRun("cannot tell what this would write; give it as UWR 01 100.U 2 5 6")
    place = profile.buffer.at(int(found[2]), Format(found[3] or ".U"))
    return replace(_cell_write("UWR", place, words[2:]), unit=int(found[1]))
