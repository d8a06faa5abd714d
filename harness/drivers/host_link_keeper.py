"""Guards a KV PLC: works out what a command could change, refuses what the testbed forbids, and saves the rest."""

import re
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any

from harness.bench.undo import Record, Saved
from harness.catalog.host_link import COUNTED, FORCES, PRESETS, WRITES, BadNumber, Part, Place
from harness.catalog.memory import Hazard, overlap, without
from harness.drivers.modbus_keeper import runs
from harness.errors import CannotRun, DeviceFault
from harness.protocols.host_link import Format

if TYPE_CHECKING:
    from harness.drivers.host_link import Plc

_BANK_MARK = [0x5E71, 0xA1B4, 0x6E6B, 0x2D3F]


def time_command(moment: datetime) -> str:
    return f"WRT {moment:%y %m %d %H %M %S %w}"


class HostLinkKeeper:
    def __init__(self, plc: "Plc") -> None:
        self.plc = plc
        self.profile = plc.profile
        self.permissions = plc.endpoint.permissions
        self.undo = plc.bench.undo
        self._bank: int | None = None  # known only while a check has it switched

    def guard(self, command: str) -> None:
        """Covers everything that a PLC could do on receiving this, even one that overlooks its faults."""
        if self.plc.restoring:
            return
        name, *words = command.upper().split() or [""]
        if re.fullmatch(r"M\d*", name):
            self.save_mode()
        elif name == "WRT":
            self.permissions.require([Hazard.CLOCK])
            if self._is_new("clock"):
                self._add("the clock, which gets this computer's time", kind="clock")
        elif name == "ER" and self.plc.error_number():
            self.permissions.require([Hazard.MODE])
        elif name == "BE" and self.profile.banks:
            self._guard_bank(words)
        elif name == "UWR":
            self._guard_unit(words)
        elif name in (*WRITES, *FORCES, *PRESETS) and words:
            self._guard_write(name, words)

    def save_mode(self) -> None:
        self.permissions.require([Hazard.MODE])
        if self._is_new("mode"):
            running = self.plc.running
            self._add(f"mode {'RUN' if running else 'PROG'}", kind="mode", running=running)

    def guard_cells(self, place: Place, count: int, command: str = "WR", *, with_neighbours: bool = True) -> None:
        if self.plc.restoring:
            return
        operand, kind = place.operand, place.operand.kind
        self.permissions.require(kind.hazards)
        reachable = range(operand.cells.start, operand.cells.stop)
        if not (cells := overlap(place.cells(count), reachable)) and not overlap(place.cells(count), operand.doubtful):
            return
        self.permissions.require_writable(kind, place.cells(count))
        if not self.undo.keeping:
            return
        if operand.is_programmed:
            self._save_timers(place, cells, operand.part(command))
            return
        # The cell on each side too, since a faulty PLC overruns.
        free = self.permissions.outside_keep_out(kind, overlap(kind.scratch, reachable)) if with_neighbours else []
        before, after = (bool(cells) and any(at in run for run in free) for at in (cells.start - 1, cells.stop))
        self._save_cells(place, range(cells.start - before, cells.stop + after))
        if doubtful := overlap(place.cells(count), operand.doubtful):
            with suppress(DeviceFault):  # a PLC that lacks them refuses the write too
                self._save_cells(place, doubtful)

    def put_back(self, record: Record) -> None:
        plc = self.plc
        match record["kind"]:
            case "mode" if plc.running != record["running"]:
                plc.set_running(record["running"])
            case "clock":
                plc.do(time_command(datetime.now()))
            case "bank":
                plc.do(f"BE {record['bank']}")
                self._bank = None
            case "marked bank":
                self._find_bank(plc.locate(record["place"]))
            case "cells":
                self._put_cells_back(record)
            case "timer":
                self._put_timer_back(plc.locate(record["place"]), Part(record["part"]), record["old"])
            case "unit" if plc.call(f"URD {record['place']}") != record["old"]:
                plc.do(f"UWR {record['place']} {record['old']}")
                if plc.call(f"URD {record['place']}") != record["old"]:
                    raise plc.fault("does not hold the old value that was written back")

    def _guard_write(self, name: str, words: list[str]) -> None:
        try:
            place = self.profile.locate(words[0])
        except BadNumber as bad:
            place = bad.place
        except ValueError:
            return
        counted = name in COUNTED and len(words) > 1
        claimed = int(words[1]) if counted and words[1].isdigit() else 1
        self.guard_cells(place, max(1, min(claimed, 2 * place.most), len(words) - 1 - counted), name)

    def _save_cells(self, place: Place, cells: range) -> None:
        operand, kind = place.operand, place.operand.kind
        bank = self._bank if kind.prefix == "FM" else None
        saved = self.undo.saved_runs[self.plc.endpoint.id, kind.prefix, bank]
        for run in without(cells, saved):
            # Whole channels of relays go as words, which takes a fifth of the time.
            channels = range(run.start + -run.start % 16, run.stop - run.stop % 16)
            as_words = [channels] if kind.bits == 1 and len(channels) > 16 else []
            for part in (*without(run, as_words), *as_words):
                first = operand.at(part.start, Format.U) if part in as_words else operand.at(part.start).raw
                old = self.plc.read(first, len(part) // first.step)
                steady = operand.holds and overlap(part, kind.scratch) == part
                names = kind.cell_name(part[0]) + f"-{kind.cell_name(part[-1])}" * (len(part) > 1)
                names += " as words" * (part in as_words) + ("" if bank is None else f" of bank {bank}")
                self._add(f"{names} = {old}", kind="cells", place=str(first), old=old, steady=steady, bank=bank)
                saved.append(part)

    def _put_cells_back(self, record: Record) -> None:
        plc, old = self.plc, record["old"]
        first = plc.locate(record["place"])
        if record["bank"] is not None:
            plc.do(f"BE {record['bank']}")
        # Where the block write is what is faulty, single writes may still work.
        for singly in (False, True):
            now = plc.read(first, len(old))
            if not (changed := [at for at in range(len(old)) if now[at] != old[at]]):
                return
            if not record["steady"]:  # the PLC moves these by itself, so reading them back proves nothing
                for run in runs(changed):
                    plc.write(first.after(run.start), old[run.start : run.stop])
                return
            for start, stop in [(at, at + 1) for at in changed] if singly else [(changed[0], changed[-1] + 1)]:
                with suppress(DeviceFault):
                    plc.write(first.after(start), old[start:stop])
        if plc.read(first, len(old)) != old:
            raise plc.fault("does not hold the old value that was written back")

    def _save_timers(self, place: Place, cells: range, written: Part) -> None:
        """All three parts, since a faulty PLC writes the wrong one."""
        whole = self.profile.operands[place.operand.kind.prefix]
        for timer in (whole.at(at) for at in cells):
            used = self.plc.program.uses(timer)
            if used is None:
                raise CannotRun(f"needs program.uses on {self.plc.endpoint.device_name}")
            if used and self._is_new(str(timer)):
                old = self.plc.read(timer)
                self._add(f"{timer} = {old}", kind="timer", place=str(timer), part=written, old=old._asdict())
                self.undo.covered.add((self.plc.endpoint.id, str(timer)))

    def _put_timer_back(self, timer: Place, written: Part, old: dict[str, int]) -> None:
        plc, name = self.plc, timer.operand.name
        now = plc.read(timer)

        def after(command: str) -> Any:
            plc.do(command)
            return plc.read(timer)

        if name != "CTH" and now.preset != old["preset"]:
            now = after(f"WS {timer} {old['preset']}")
        if written is not Part.PRESET or not plc.running:  # or else the program has counted on
            if now.contact != old["contact"] and not (name == "CTC" and old["contact"]):
                now = after(f"{'ST' if old['contact'] else 'RS'} {timer}")
            if name != "CTC" and now.current != old["current"]:
                now = after(f"WR {timer} {old['current']}")
        if now.preset != old["preset"]:
            raise plc.fault("does not hold the old set value that was written back")

    def _guard_unit(self, words: list[str]) -> None:
        if not (found := re.fullmatch(r"(\d+) (\d+)(\.\w)? (\d+)( .*)?", " ".join(words))):
            raise CannotRun("cannot tell what this would write; give it as UWR 01 100.U 2 5 6")
        unit, start = int(found[1]), int(found[2])
        if unit not in self.profile.units or start not in self.profile.buffer.kind.cells:
            return
        self.permissions.require([Hazard.OUTPUTS])
        count = max(1, int(found[4]), len(words) - 3) * (2 if found[3] in (Format.D.value, Format.L.value) else 1)
        free = self.plc.program.declared.units.get(unit) or range(0)
        if start not in free or start + count > free.stop:
            name = self.plc.endpoint.device_name
            raise CannotRun(f"needs addresses {start}-{start + count - 1} of unit {unit} in program.units on {name}")
        for at in range(start, start + count, self.profile.buffer.most) if self.undo.keeping else ():
            place = f"{unit:02} {at}.U {min(self.profile.buffer.most, start + count - at)}"
            old = self.plc.call(f"URD {place}")
            self._add(f"unit buffer {place} = {old}", kind="unit", place=place, old=old)

    def _guard_bank(self, words: list[str]) -> None:
        """No command reads the bank, so the present one is marked and then looked for."""
        self.permissions.require([Hazard.SETTINGS])
        if self._is_new("bank"):
            operand = self.profile.operands["FM"]
            free = self.permissions.outside_keep_out(operand.kind, operand.cells)
            if not (run := next((run for run in reversed(free) if len(run) >= len(_BANK_MARK)), None)):
                raise CannotRun(f"needs {len(_BANK_MARK)} words of FM outside keep_out")
            place, self._bank = operand.at(run.stop - len(_BANK_MARK)), None
            self.plc.write(place, _BANK_MARK)
            self._add(f"the bank whose {place} holds {_BANK_MARK}", kind="marked bank", place=str(place))
            with self.plc.tolerant():
                self._bank = self._find_bank(place)
            self.undo.amend(self._saved(f"bank {self._bank}", {"kind": "bank", "bank": self._bank}))
            self.undo.covered.add((self.plc.endpoint.id, "bank"))
        if len(words) == 1 and words[0].isdigit() and int(words[0]) in self.profile.banks:
            self._bank = int(words[0])

    def _find_bank(self, place: Place) -> int:
        for bank in self.profile.banks:
            self.plc.do(f"BE {bank}")
            if self.plc.read(place, len(_BANK_MARK)) == _BANK_MARK:
                return bank
        raise self.plc.fault(f"shows in none of its banks what was written to {place}")

    def _is_new(self, what: str) -> bool:
        return self.undo.keeping and (self.plc.endpoint.id, what) not in self.undo.covered

    def _saved(self, old_value: str, record: Record) -> Saved:
        return Saved(self.plc.endpoint, f"{self.plc.endpoint.device_name} {old_value}", record)

    def _add(self, old_value: str, **record: object) -> None:
        self.undo.add(self._saved(old_value, record))
        if record["kind"] in ("mode", "clock"):
            self.undo.covered.add((self.plc.endpoint.id, record["kind"]))
