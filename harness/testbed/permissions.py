"""What `allow` and `keep_out` let the harness do to one device."""

from collections.abc import Iterable

from harness.catalog.hardware import Model
from harness.catalog.memory import Hazard, MemoryKind, overlap
from harness.errors import CannotRun
from harness.testbed.schema import Device, Grant


class Permissions:
    def __init__(self, name: str, device: Device, model: Model) -> None:
        self._name = name
        self._long_checks = device.long_checks
        self._granted = {hazard for hazard in Hazard if Grant.ALL in device.allow or Grant(hazard) in device.allow}
        memory = model.memory
        self._keep_out = [
            (text, kept) for text in device.keep_out for kept in memory.with_twins(memory.parse_range(text))
        ]

    def allows(self, *hazards: Hazard) -> bool:
        return self._granted.issuperset(hazards)

    def require_long_checks(self) -> None:
        if not self._long_checks:
            raise CannotRun(f"takes minutes; needs long_checks: on for {self._name}")

    def require(self, hazards: Iterable[Hazard]) -> None:
        if missing := sorted(set(hazards) - self._granted):
            raise CannotRun(f"needs allow: [{', '.join(missing)}] on {self._name}")

    def require_writable(self, kind: MemoryKind, cells: range) -> None:
        if kind.system:
            raise CannotRun(f"{kind.cell_name(cells.start)} of {self._name} belongs to the system and is never written")
        self.require(kind.hazards)
        for text, kept in self._keep_out:
            if kept.prefix == kind.prefix and overlap(kept.indexes, cells):
                raise CannotRun(f"needs to write inside keep_out {text} of {self._name}")

    def outside_keep_out(self, kind: MemoryKind, cells: range) -> list[range]:
        runs = [cells]
        for _, kept in self._keep_out:
            if kept.prefix == kind.prefix and kept.indexes:
                sides = (range(kept.indexes.start), range(kept.indexes.stop, max(cells.stop, kept.indexes.stop)))
                runs = [overlap(run, side) for run in runs for side in sides]
                runs = [run for run in runs if run]
        return [run for run in runs if run]
