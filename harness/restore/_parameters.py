"""Looks after a controller, whose registers depend on one another and which may be running a programme."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from harness.bench._undo import Leftover, Record, Saved
from harness.catalog.modbus import Access, Area, Command, Lamp, Parameter
from harness.errors import CannotRun, DeviceFault
from harness.protocols.modbus import Request, Span, Table, signed
from harness.restore._access import ControllerAccess
from harness.restore._landing_search import LandingSearch
from harness.restore._modbus import MemoryKeeper
from harness.restore._values import CHANGED_SINCE, SavedValues, Way, put_values_back
from harness.safety._history import Claim, Sent
from harness.safety._parameter_gate import ParameterGate

LAMP_SECONDS = 3.0  # the manual does not say how soon a command shows
_OTHER_LAMPS = sum(Lamp) - Lamp.MAN


class ParameterKeeper(MemoryKeeper):
    gate_class = ParameterGate
    gate: ParameterGate

    def __init__(self, controller: ControllerAccess) -> None:
        super().__init__(controller)
        self._controller = controller
        self._table = table = controller.table
        self._selector = table[table.bank_selector]
        self._writable = [parameter for parameter in table.parameters if parameter.access is Access.READ_WRITE]
        self._set_points = [each for each in self._writable if each.set_point]

    def record(self, span: Span, sent: Sent | None, *, as_bystander: bool) -> None:
        super().record(span, sent, as_bystander=as_bystander)
        if sent and span.address == self._table.command_register and sent.values[0] == Command.RUN:
            self.gate.state.own_programme = True

    def prepare(self, span: Span, *, as_bystander: bool = False, must_refuse: bool = False) -> LandingSearch | None:
        self.gate.require(span, as_bystander=as_bystander)
        marker = (self.slave.endpoint.id, "idle")
        if (not as_bystander or self.gate.parameters(span)) and marker not in self.undo.memo:
            self.require_idle()
            self.undo.memo[marker] = True
        return super().prepare(span, as_bystander=as_bystander, must_refuse=must_refuse)

    def require_idle(self) -> None:
        """Raises CannotRun while a programme runs that no check has started."""
        if self._table.command_register is not None:
            self.gate.require_idle(self._controller.get("OBIT"), self._controller.get("TIMR"))

    def save(self, span: Span) -> None:
        written = [each for each in self.gate.parameters(span) if each.access is Access.READ_WRITE]
        if self.gate.operates(span):
            self._save_operation()
        elif any(parameter.rescales for parameter in written):
            self._save_whole_table()
        elif written:
            beside = (span.addresses.start - 1, span.addresses.stop)
            neighbours = [
                each
                for each in self._writable
                if each.address in beside
                and not (each.rescales or each is self._selector)
                and each.banked <= any(parameter.banked for parameter in written)
                and self.may_write(each.span)
            ]
            self._save(written + neighbours, at_risk=written)

    def save_groups(self) -> None:
        """Saves the segments of every programme group, which takes writes to the selector."""
        marker = (self.slave.endpoint.id, "groups")
        if self.undo.covers(marker):
            return
        self._save([self._selector], at_risk=[self._selector])
        found = self._controller.get(self._selector)
        for bank in sorted(self._table.banks, key=lambda bank: bank != found):
            self._select(bank)
            self._save([each for each in self._writable if each.banked], self._set_points)
        if not self.undo.is_holding:
            self._select(found)
        self.undo.cover(marker)

    def put_back(self, record: Record, claim: Claim | None = None) -> Leftover | None:
        claim, controller = claim or Claim(), self._controller
        with controller.tolerant():
            if "operation" in record:
                return self._put_operation_back(record, claim)
            if record.get("never_written") and not claim.inherited:
                self._require_calibration(record["old"])
                return None
            found = controller.get(self._selector) if claim.inherited and record["bank"] is not None else None
            if record["bank"] is not None:
                self._select(record["bank"])
            leftover = put_values_back(controller, self._values(record, claim), record, claim)
            if found is not None:  # whether the selector goes back is for its own entry to say
                self._select(found)
            return leftover

    def saved_values(self, record: Record, claim: Claim) -> SavedValues | None:
        is_shown = "old" in record and record["bank"] in (None, self._controller.get(self._selector))
        return self._values(record, claim) if is_shown else None

    def _select(self, bank: int) -> None:
        if self._controller.get(self._selector) != bank:
            self._controller.set(self._selector, bank)
            if (found := self._controller.get(self._selector)) != bank:
                raise self.slave.fault(f"holds {self._selector.name} = {found} after {bank} was written", str(bank))

    def _values(self, record: Record, claim: Claim) -> SavedValues:
        parameters, old = [self._table[name] for name in record["old"]], list(record["old"].values())
        # The controller moves these by itself when it is rescaled, and while it runs a programme.
        was_shaken = Command.RUN in self._commands(claim) or any(
            claim.sent(Table.HOLDING, each.address) for each in self._writable if each.rescales
        )

        def read() -> list[int]:
            values = self._controller.get_all(parameters)
            return [values[each] for each in parameters]

        def write(build: Callable[[Table, int, list[int]], Request], part: range) -> None:
            self.slave.call(build(Table.HOLDING, parameters[part.start].address, [old[part.start] & 0xFFFF]))

        def was_sent(at: int, value: int) -> bool:
            parameter = parameters[at]
            follows = parameter.set_point or parameter.name in (self._table.low_limit, self._table.high_limit)
            return (was_shaken and follows) or claim.was_sent(Table.HOLDING, parameter.address, value & 0xFFFF)

        ways = [Way(partial(write, build)) for build in self._writers(Table.HOLDING)]
        return SavedValues(
            old, read, ways, lambda at: parameters[at].name, lambda at: self.gate.require(parameters[at].span), was_sent
        )

    def _commands(self, claim: Claim) -> list[int]:
        register = self._table.command_register
        return [] if register is None else claim.sent(Table.HOLDING, register)

    def _save_operation(self) -> None:
        controller, marker = self._controller, (self.slave.endpoint.id, "operation")
        if self.undo.covers(marker):
            return
        controller.require_no_programme()
        manual, output = bool(controller.get("OBIT") & Lamp.MAN), controller.get("OUT%")
        state = f"manual at {output}" if manual else "automatic"
        old_value = f"{self.slave.endpoint.device_name} with no programme running, {state}"
        self.undo.add(Saved(self.slave.endpoint, old_value, {"operation": True, "manual": manual, "output": output}))
        self.undo.cover(marker)

    def _put_operation_back(self, record: Record, claim: Claim) -> Leftover | None:
        controller, state = self._controller, self.gate.state
        if claim.inherited:
            state.own_programme = not claim.yields_to_others or self._runs_our_programme(claim)
        if claim.yields_to_others and self._was_operated_since(record, claim):
            name = self.slave.endpoint.device_name
            return Leftover({name: f"{name} operates otherwise than it was found: {CHANGED_SINCE}"}, "", record)
        with suppress(DeviceFault):  # it may refuse to stop what does not run
            controller.command(Command.STOP)
        controller.command(Command.MANUAL if record["manual"] else Command.AUTOMATIC)
        if record["manual"]:
            controller.set("OUT%", record["output"])
        if not controller.eventually(
            lambda: controller.get("OBIT") & ~_OTHER_LAMPS == record["manual"] * Lamp.MAN, LAMP_SECONDS
        ):
            raise controller.fault("does not return to its old way of operating")
        state.own_programme, state.stopped_as = False, (0, controller.get("TIMR"))
        return None

    def _runs_our_programme(self, claim: Claim) -> bool:
        """The run's last word was to run one, and its first segment is still as the run wrote it."""
        commands = [each for each in self._commands(claim) if each in (Command.RUN, Command.STOP)]
        # The segment was written before this entry was made, so it is the older entries that know of it.
        claims = [each.claim for each in self.undo.entries if each.owner == self.slave.endpoint]
        segment = [
            each
            for each in self._writable
            if each.banked and any(it.sent(Table.HOLDING, each.address) for it in claims)
        ]
        return commands[-1:] == [Command.RUN] and all(
            any(it.was_sent(Table.HOLDING, each.address, value & 0xFFFF) for it in claims)
            for each, value in self._controller.get_all(segment[:3]).items()
        )

    def _was_operated_since(self, record: Record, claim: Claim) -> bool:
        manual = bool(self._controller.get("OBIT") & Lamp.MAN)
        switches = [each for each in self._commands(claim) if each in (Command.AUTOMATIC, Command.MANUAL)]
        if manual != record["manual"] and switches[-1:] != [Command.MANUAL if manual else Command.AUTOMATIC]:
            return True
        output, address = self._controller.get("OUT%"), self._table["OUT%"].address
        is_known = output == record["output"] or claim.was_sent(Table.HOLDING, address, output)
        return manual and bool(record["manual"]) and not is_known

    def _save_whole_table(self) -> None:
        """Saves in the reverse of the order in which the values must go back."""
        marker = (self.slave.endpoint.id, "whole table")
        if self.undo.covers(marker):
            return
        calibration = [each for each in self._table.parameters if each.access is Access.NEVER_WRITTEN]
        self._add_values(self._controller.get_all(calibration), None, never_written=True)
        self._save([self._selector], at_risk=[self._selector])
        self._save([each for each in self._writable if not each.banked and not each.rescales], self._set_points)
        self.save_groups()
        for name in reversed(self._table.rescale_order):
            self._save([self._table[name]], at_risk=[self._table[name]])
        self.undo.cover(marker)

    def _require_calibration(self, old: dict[str, int]) -> None:
        now = self._controller.get_all([self._table[name] for name in old])
        if lost := [
            f"{it.name} was {old[it.name]} and is {value}" for it, value in now.items() if value != old[it.name]
        ]:
            raise DeviceFault(
                f"{self.slave.endpoint} lost calibration values when its input was changed and changed back: "
                f"{', '.join(lost)}. The harness never writes these; enter the old values on its panel"
            )

    def _save(self, parameters: Sequence[Parameter], at_risk: Sequence[Parameter]) -> None:
        bank = self._controller.get(self._selector) if any(each.banked for each in parameters) else None
        keys = {each: (self.slave.endpoint.id, each.address, bank if each.banked else None) for each in parameters}
        if not (old := self._controller.get_all([each for each in parameters if not self.undo.covers(keys[each])])):
            return
        self._require_restorable({each: old[each] for each in at_risk if each in old})
        self._add_values(old, bank if any(each.banked for each in old) else None)
        for each in old:
            self.undo.cover(keys[each])

    def _save_landing(self, area: Area, address: int, old: int) -> None:
        if parameter := self._table.at(address):
            bank = self._controller.get(self._selector) if parameter.banked else None
            self._add_values({parameter: signed(old)}, bank)

    def _add_values(self, old: dict[Parameter, int], bank: int | None, **more: object) -> None:
        shown = ", ".join(f"{parameter.name} = {value}" for parameter, value in old.items())
        group = "" if bank is None else f" with {self._selector.name} = {bank}"
        record = {"old": {parameter.name: value for parameter, value in old.items()}, "bank": bank, **more}
        self.undo.add(Saved(self.slave.endpoint, f"{self.slave.endpoint.device_name}{group}: {shown}", record))

    def _require_restorable(self, old: dict[Parameter, int]) -> None:
        set_points = self._controller.set_point_range() if any(each.set_point for each in old) else None
        for parameter, value in old.items():
            values = set_points if parameter.set_point else parameter.values
            if values is not None and value not in values:
                raise CannotRun(
                    f"needs {parameter.name} of {self.slave.endpoint.device_name} inside its range: "
                    f"its present {value} could not be written back"
                )
