"""Runs each check on the bench: decides whose fault a failure is, and puts everything back."""

import gc
import signal
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import asdict

import pytest
from pydantic import BaseModel

from harness.bench.logbook import Logbook
from harness.bench.undo import uninterrupted
from harness.drivers.rack import Rack
from harness.errors import BenchError, CannotRun, DeviceFault
from harness.plugin.selection import CHECK
from harness.results.run import Check, Measured, Observation, Outcome

_SEVERITY = (Outcome.PASSED, Outcome.SKIPPED, Outcome.BROKEN, Outcome.FAILED)


class Finding(BaseModel):
    """What one check adds to the run. It travels on pytest's report, from a worker too."""

    check: Check
    observations: list[Observation]
    measurements: list[Measured]


class Running:
    def __init__(self, rack: Rack) -> None:
        self.current: Check | None = None
        self.cut_short: list[Check] = []
        self.unrestored: list[str] = []
        self.rack = rack
        self._began = 0.0
        self._interrupted = False

    @property
    def logbook(self) -> Logbook:
        return self.rack.bench.logbook

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        gc.freeze()  # or each full collection walks over every collected check
        if threading.current_thread() is not threading.main_thread():
            return (yield)
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return (yield)
        finally:
            signal.signal(signal.SIGTERM, previous)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        self.current = check = item.stash[CHECK]
        self.logbook.open(check.id)
        self._began = time.perf_counter()
        try:
            result = yield
        except (KeyboardInterrupt, pytest.exit.Exception):
            _note(check, Outcome.BROKEN, "interrupted")
            self.cut_short.append(check)
            raise
        if self._interrupted:
            raise KeyboardInterrupt
        return result

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_setup(self) -> Generator[None]:
        with _skipping():
            yield

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_call(self) -> Generator[None]:
        # Inside the call, so that a check which leaves trouble behind fails instead of passing with an error.
        with _skipping(), self._putting_back():
            yield

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_teardown(self) -> Generator[None]:
        with self._putting_back():
            yield

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        check, error = item.stash[CHECK], call.excinfo.value if call.excinfo else None
        if report.skipped:
            _note(check, Outcome.SKIPPED, getattr(report, "wasxfail", None) or str(error))
        elif report.failed:
            _note(check, *_judge(check, error, report))
            if isinstance(error, DeviceFault | BenchError):
                report.longrepr = check.message  # the bytes say more than a traceback would
        if call.when == "teardown":
            check.seconds = round(time.perf_counter() - self._began, 3)
            vars(report)["hil"] = self._finding(check).model_dump(mode="json")
        return report

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None]:
        try:
            yield  # an interrupted check's fixtures end in here
        finally:
            with uninterrupted():
                self.unrestored += self.rack.close()
            getattr(session.config, "workeroutput", {})["hil_unrestored"] = self.unrestored

    @contextmanager
    def _putting_back(self) -> Iterator[None]:
        try:
            yield
        except (CannotRun, pytest.skip.Exception):
            if trouble := self._end_check():
                raise trouble from None
            raise
        except BaseException:
            self._end_check()
            raise
        if trouble := self._end_check():
            raise trouble

    def _end_check(self) -> Exception | None:
        with uninterrupted() as signals:
            trouble, unrestored = self.rack.end_check()
        self._interrupted |= bool(signals)
        self.unrestored += map(str, unrestored)
        return trouble or next((type(each.error)(f"{each.error}\n{each}") for each in unrestored), None)

    def _finding(self, check: Check) -> Finding:
        measurements = [asdict(each) | {"id": f"{check.id}/{each.name}"} for each in self.logbook.measurements]
        return Finding(
            check=check,
            observations=[Observation(id=name, value=value) for name, value in self.logbook.observations.items()],
            measurements=[Measured.model_validate(each) for each in measurements],
        )


@contextmanager
def _skipping() -> Iterator[None]:
    try:
        yield
    except CannotRun as reason:
        raise pytest.skip.Exception(str(reason), _use_item_location=True) from None


def _note(check: Check, outcome: Outcome, message: str) -> None:
    if _SEVERITY.index(outcome) > _SEVERITY.index(check.outcome):
        check.outcome, check.message = outcome, message


def _judge(check: Check, error: BaseException | None, report: pytest.TestReport) -> tuple[Outcome, str]:
    if error is None or isinstance(error, AssertionError | pytest.fail.Exception):
        headline, newline, evidence = (str(error or "") or report.longreprtext).partition("\n")
        return Outcome.FAILED, headline + f" ({check.source})" * bool(check.source) + newline + evidence
    if isinstance(error, BenchError):
        return Outcome.BROKEN, str(error)
    where = getattr(report.longrepr, "reprcrash", None)
    return Outcome.BROKEN, f"{type(error).__name__}: {error}" + (f"\n  at {where.path}:{where.lineno}" if where else "")
