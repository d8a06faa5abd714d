"""A KV Nano's Modbus master port. The harness gives it commands through the console, and is its slave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from harness.catalog.kv_control import TICK, Master, Register, Setting
from harness.drivers._observer import Between
from harness.drivers.relay_driven._peer import MasterPeer

_LEAST_TIMEOUT = 4.0
_ANSWERS = (Master.DONE, Master.FAILED, Master.BUSY)


@dataclass(frozen=True)
class Command:
    """What a ladder would store in CM5001 and on."""

    function: int
    station: int = 1
    sub_function: int = 0
    word_unit: int = 0
    read_address: int = 0
    read_count: int = 0
    write_address: int = 0
    write_count: int = 0
    data: tuple[int, ...] = ()


class KvMaster(MasterPeer):
    timeout = 0

    def open(self, timing: Mapping[Setting, int] | None = None) -> None:
        """Applies the timing. By default it sends at once, never retries, and outwaits a slow console."""
        self.control_registers.set(Master.SEND, 0)
        self.control_registers.wait_for(Master.BUSY, 0, "while the send request is OFF")
        self.timeout = Master.RECEIVE_TIMEOUT.clamped(round(max(_LEAST_TIMEOUT, 4 * self.response_time) / TICK))
        plain = dict.fromkeys(Master.TIMING.settings, 0) | {Master.RECEIVE_TIMEOUT: self.timeout}
        self.control_registers.ensure(Master.TIMING, plain | dict(timing or {}))
        self.start_afresh()

    def start(self, command: Command) -> Between:
        """Returns when the send request rose."""
        self.control_registers.set(Master.STATION, [command.station, command.function, command.sub_function])
        counts = (command.read_address, command.read_count, command.write_address, command.write_count)
        self.control_registers.set(Master.UNIT, [command.word_unit, *counts, *command.data])
        self.prompted_at = self.clock.now()
        return self.control_registers.set(Master.SEND, 1)

    def expect_end(self, codes: Sequence[int], when: str, seconds: float = 0.0) -> tuple[int, Between]:
        """Waits for the done relay, with one of these error codes. Returns the code, and when it was done."""
        control_registers, seen = self.control_registers, dict[Register, int]()

        def is_done() -> int:
            seen.update(zip(_ANSWERS, control_registers.get_all(_ANSWERS), strict=True))
            return seen[Master.DONE]

        if not (moment := self.moment_of(is_done, seconds + self.patience)):
            raise control_registers.wrong(Master.DONE, 0, [1], when)
        if (code := control_registers.get(Master.ERROR)) not in codes:
            raise control_registers.wrong(Master.ERROR, code, codes, when)
        for relay, right in ((Master.FAILED, int(code != 0)), (Master.BUSY, 0)):
            if seen[relay] != right:  # it may follow the done relay by a scan
                control_registers.expect(relay, right, when)
        return code, moment

    def release(self) -> None:
        self.control_registers.set(Master.SEND, 0)
        for relay, is_on in zip(_ANSWERS, self.control_registers.get_all(_ANSWERS), strict=True):
            if is_on:
                self.control_registers.wait_for(relay, 0, "after the send request fell")
