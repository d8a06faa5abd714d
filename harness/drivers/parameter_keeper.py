"""Guards a controller, whose registers differ in hazard and depend on one another."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from harness.bench.undo import Record, Saved
from harness.catalog.memory import Hazard
from harness.catalog.modbus import Access, Command, Lamp, Parameter
from harness.drivers.modbus_keeper import MemoryKeeper
from harness.errors import CannotRun, DeviceFault
from harness.protocols.modbus import Span, Table, WriteOne

if TYPE_CHECKING:
    from harness.drivers.controller import Controller

LAMP_SECONDS = 3.0  # the manual does not say how soon a command shows
_OTHER_LAMPS = sum(Lamp) - Lamp.MAN


class ParameterKeeper(MemoryKeeper):
    def __init__(self, controller: "Controller") -> None:
        super().__init__(controller)
        self._controller = controller
        self._table = table = controller.table
        self._selector = table[table.bank_selector]
        self._writable = [parameter for parameter in table.parameters if parameter.access is Access.READ_WRITE]

    def require_writable(self, span: Span) -> None:
        if self._operates(span):
            self.permissions.require([Hazard.MODE, Hazard.OUTPUTS])
            self.permissions.require_writable(self.profile.areas[0].kind, span.addresses)
            return
        super().require_writable(span)
        for address in span.addresses:
            parameter = self._table.at(address) if span.table is Table.HOLDING else None
            if parameter is None or parameter.access is Access.READ_ONLY:
                self.permissions.require([Hazard.SETTINGS])  # a faulty device could store it somewhere
            elif parameter.access is not Access.READ_WRITE:
                raise CannotRun(f"{parameter.name} is never written")
            else:
                self.permissions.require(parameter.hazards)
                for affected in self._writable if parameter.rescales else ():
                    super().require_writable(affected.span)

    def save(self, span: Span) -> None:
        addresses = span.addresses if span.table is Table.HOLDING else range(0)
        written = [each for each in self._writable if each.address in addresses]
        if self._operates(span):
            self._save_operation()
        elif any(parameter.rescales for parameter in written):
            self._save_whole_table()
        elif written:
            beside = (addresses.start - 1, addresses.stop)
            neighbours = [
                each
                for each in self._writable
                if each.address in beside
                and not (each.rescales or each is self._selector)
                and each.banked <= any(parameter.banked for parameter in written)
                and self.may_write(each.span)
            ]
            self._save(written + neighbours, at_risk=written)

    def put_back(self, record: Record) -> None:
        if "operation" in record:
            self._put_operation_back(record)
            return
        self._put_values_back({self._table[name]: value for name, value in record["old"].items()}, record["bank"])

    def _operates(self, span: Span) -> bool:
        """Whether it is the command register or the manual output."""
        if (register := self._table.command_register) is None:
            return False
        return span in (Span(Table.HOLDING, register, 1), self._table["OUT%"].span)

    def _save_operation(self) -> None:
        controller, marker = self._controller, (self.slave.endpoint.id, "operation")
        if marker in self.undo.covered:
            return
        controller.require_no_programme()
        manual, output = bool(controller.get("OBIT") & Lamp.MAN), controller.get("OUT%")
        state = f"manual at {output}" if manual else "automatic"
        old_value = f"{self.slave.endpoint.device_name} with no programme running, {state}"
        self.undo.add(Saved(self.slave.endpoint, old_value, {"operation": True, "manual": manual, "output": output}))
        self.undo.covered.add(marker)

    def _put_operation_back(self, record: Record) -> None:
        controller = self._controller
        with controller.tolerant():
            with suppress(DeviceFault):  # it may refuse to stop what does not run
                controller.command(Command.STOP)
            controller.command(Command.MANUAL if record["manual"] else Command.AUTOMATIC)
            if record["manual"]:
                controller.set("OUT%", record["output"])
            if not controller.eventually(
                lambda: controller.get("OBIT") & ~_OTHER_LAMPS == record["manual"] * Lamp.MAN, LAMP_SECONDS
            ):
                raise controller.fault("does not return to its old way of operating")

    def _save_whole_table(self) -> None:
        """Saves in the reverse of the order in which the values must go back."""
        marker = (self.slave.endpoint.id, "whole table")
        if marker in self.undo.covered:
            return
        set_points = [each for each in self._writable if each.set_point]
        self._save([self._selector], at_risk=[self._selector])
        self._save([each for each in self._writable if not each.banked and not each.rescales], set_points)
        bank = self._controller.get(self._selector)
        for each_bank in self._table.banks:
            self._controller.set(self._selector, each_bank)
            self._save([each for each in self._writable if each.banked], set_points)
        self._controller.set(self._selector, bank)
        for name in reversed(self._table.rescale_order):
            self._save([self._table[name]], at_risk=[self._table[name]])
        self.undo.covered.add(marker)

    def _save(self, parameters: Sequence[Parameter], at_risk: Sequence[Parameter]) -> None:
        bank = self._controller.get(self._selector) if any(each.banked for each in parameters) else None
        keys = {each: (self.slave.endpoint.id, each.address, bank if each.banked else None) for each in parameters}
        if not (old := self._controller.get_all([each for each in parameters if keys[each] not in self.undo.covered])):
            return
        self._require_restorable({each: old[each] for each in at_risk if each in old})
        shown = ", ".join(f"{parameter.name} = {value}" for parameter, value in old.items())
        group = "" if bank is None else f" with {self._selector.name} = {bank}"
        old_value = f"{self.slave.endpoint.device_name}{group}: {shown}"
        record = {"old": {parameter.name: value for parameter, value in old.items()}, "bank": bank}
        self.undo.add(Saved(self.slave.endpoint, old_value, record))
        self.undo.covered.update(keys.values())

    def _require_restorable(self, old: dict[Parameter, int]) -> None:
        set_points = self._controller.set_point_range() if any(each.set_point for each in old) else None
        for parameter, value in old.items():
            values = set_points if parameter.set_point else parameter.values
            if values is not None and value not in values:
                raise CannotRun(
                    f"needs {parameter.name} of {self.slave.endpoint.device_name} inside its range: "
                    f"its present {value} could not be written back"
                )

    def _put_values_back(self, old: dict[Parameter, int], bank: int | None) -> None:
        with self.slave.tolerant():
            if bank is not None:
                self._put_values_back({self._selector: bank}, None)
            changed = self._differing(old)
            for parameter in changed:
                with suppress(DeviceFault):
                    self.slave.call(WriteOne(Table.HOLDING, parameter.address, old[parameter] & 0xFFFF))
            if changed and (wrong := self._differing(old)):
                raise self.slave.fault(f"does not hold the old value of {', '.join(each.name for each in wrong)}")

    def _differing(self, old: dict[Parameter, int]) -> list[Parameter]:
        return [each for each, value in self._controller.get_all(list(old)).items() if value != old[each]]
