"""A CZK's Modbus master port. The harness works the helper ladder through a slave port, and is the master's slave."""

from collections.abc import Sequence

from harness.catalog.czk_master import SIGNATURE, Helper, Status
from harness.catalog.hardware import Mode
from harness.drivers._observer import Between
from harness.drivers.modbus._slave import ModbusSlave
from harness.drivers.relay_driven._peer import MasterPeer
from harness.errors import BenchError, CannotRun
from harness.protocols.framing import Encoding
from harness.protocols.modbus import Table


class CzkMaster(MasterPeer):
    @property
    def probe_port(self) -> ModbusSlave:
        name = self.endpoint.device_name
        if not self.endpoint.device.program.master_helper:
            raise CannotRun(f"needs the helper ladder, and program.master_helper: on for {name}")
        if not (ports := self.bench.layout.ports_of(name, Mode.MODBUS_SLAVE)):
            raise CannotRun(f"needs a modbus-slave port on {name}")
        console = self.rack.neighbour(ports[0])
        assert isinstance(console, ModbusSlave)
        return console

    def prepare(self) -> None:
        self.last, self.textual = None, self.endpoint.port.encoding is Encoding.ASCII
        if self.get(Helper.SIGNATURE) != SIGNATURE:
            raise BenchError(
                f"{self.endpoint} does not run the helper ladder: D{Helper.SIGNATURE} is not {SIGNATURE}; "
                "load it and switch to RUN, or remove master_helper"
            )

    def read(self, first: int, count: int) -> list[int]:
        return self.probe_port.read(Table.HOLDING, first, count)

    def get(self, register: int) -> int:
        return self.read(register, 1)[0]

    def write(self, first: int, values: Sequence[int]) -> None:
        console = self.probe_port
        # The cell on each side is saved too, and those of the status are the ladder's to change.
        assert first + len(values) < Helper.SIGNATURE or first > Helper.RETRIED + 1
        with console.endpoint.permissions.as_owner():
            console.write(Table.HOLDING, first, values)

    @property
    def status(self) -> Status:
        return Status(self.get(Helper.STATUS))

    def start(
        self,
        station: int,
        function: int,
        address: int,
        count: int,
        *,
        offset: int = 0,
        timeout_ms: int | None = None,
        retries: int = 0,
    ) -> None:
        """Runs ADPRW. By default it never retries, and outwaits a slow console."""
        timeout_ms = min(round(2000 * self.patience) if timeout_ms is None else timeout_ms, 0x7FFF)
        self.write(Helper.START, [0, station, function, address, count, offset, timeout_ms, retries])
        self.expect_status(Status(0), Status.DONE | Status.BUSY, "before ADPRW was started")
        self.start_afresh()
        self.prompted_at = self.clock.now()
        self.write(Helper.START, [1])

    def expect_end(self, codes: Sequence[int], when: str, seconds: float = 0.0) -> tuple[int, Between]:
        """Waits for the end of ADPRW, with one of these error codes or with none. Returns the code, and when."""
        errors = Status.ERROR | Status.ERROR_LATCH
        # The manual does not say whether an instruction that never ran sets M8029.
        moment = self.moment_of(lambda: self.status & (Status.DONE | Status.ERROR), seconds + self.patience)
        if not moment:
            raise self.fault(f"did not end ADPRW {when}: M8029 and M8402 stay OFF")
        status, latest_code = self.read(Helper.STATUS, 2)
        code = latest_code if status & errors else 0
        if code not in (codes or [0]):
            raise self.fault(f"has error {code} in D8402 {when}", " or ".join(map(str, codes)) or "no error")
        if status & (among := errors | Status.BUSY) != (wanted := errors if codes else Status(0)):
            self.expect_status(wanted, among, when)
        return code, moment

    def expect_status(self, wanted: Status, among: Status, when: str) -> None:
        if not self.eventually(lambda: self.status & among == wanted, self.patience):
            found = self.status & among
            raise self.fault(f"shows status {found.name or 'none'} {when}", wanted.name or f"none of {among.name}")
