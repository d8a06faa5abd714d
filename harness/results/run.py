"""The content of run.json."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from enum import StrEnum

from pydantic import BaseModel, Field, computed_field

from harness import __version__
from harness.errors import ExitCode

FORMAT = 1


class Outcome(StrEnum):
    PASSED = "passed"
    FAILED = "failed"  # the device's fault
    BROKEN = "broken"  # the bench's
    SKIPPED = "skipped"
    WAIVED = "waived"


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    NO_VERDICT = "no-verdict"


class Check(BaseModel):
    id: str
    device: str = ""
    port: str = ""
    topic: str = ""
    title: str = ""
    outcome: Outcome = Outcome.PASSED
    message: str = ""
    source: str = ""
    seconds: float = 0.0


class Observation(BaseModel):
    id: str
    value: str


class Measured(BaseModel):
    id: str
    value: float
    unit: str
    uncertainty: float
    low: float | None = None
    high: float | None = None


class Run(BaseModel):
    format: int = FORMAT
    harness: str = __version__
    testbed: str
    simulated: bool
    started: datetime = Field(default_factory=lambda: datetime.now().astimezone().replace(microsecond=0))
    seconds: float = 0.0
    complete: bool = False  # every selected check was reached
    devices: dict[str, str] = Field(default={})  # the model of each
    unrestored: list[str] = Field(default=[])
    checks: list[Check] = Field(default=[])
    observations: list[Observation] = Field(default=[])
    measurements: list[Measured] = Field(default=[])

    @computed_field  # type: ignore[prop-decorator]
    @property
    def counts(self) -> dict[Outcome, int]:
        return count(self.checks)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def verdict(self) -> Verdict:
        counts = self.counts
        if counts[Outcome.FAILED]:
            return Verdict.FAIL
        if counts[Outcome.BROKEN] or self.unrestored or not self.complete or not counts[Outcome.PASSED]:
            return Verdict.NO_VERDICT
        return Verdict.PASS

    @property
    def exit_code(self) -> ExitCode:
        return {Verdict.PASS: ExitCode.PASSED, Verdict.FAIL: ExitCode.FAILED}.get(self.verdict, ExitCode.NO_VERDICT)


def count(checks: Iterable[Check]) -> dict[Outcome, int]:
    found = Counter(check.outcome for check in checks)
    return {outcome: found[outcome] for outcome in Outcome}
