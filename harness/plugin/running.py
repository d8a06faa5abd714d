"""Runs each check on the bench: decides whose fault a failure is, and puts everything back."""

import gc
import time
import traceback
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict

import pytest
from _pytest.runner import runtestprotocol
from pydantic import BaseModel

from harness._host_faults import as_bench_error
from harness.bench._undo import uninterrupted
from harness.bench.logbook import Logbook
from harness.catalog.sources import TESTBED
from harness.errors import BenchError, CannotRun, DeviceFault
from harness.plugin._collection import BATCH, CHECK, KNOWN, SHARED, SHORT_WAITS
from harness.rack._rack import Rack, is_same_firmware
from harness.results._run import Check, Firmware, Measured, Observation, Outcome, Written
from harness.results.waivers import Waivers

_SEVERITY = (Outcome.PASSED, Outcome.SKIPPED, Outcome.WAIVED, Outcome.BROKEN, Outcome.FAILED)


class Finding(BaseModel):
    """What one check adds to the run. It travels on pytest's report, from a worker too."""

    check: Check
    observations: list[Observation]
    measurements: list[Measured]
    firmware: dict[str, Firmware]


class Leavings(BaseModel):
    """What one process has to say when its last check is over."""

    unrestored: list[str] = []
    recovered: list[str] = []
    left_alone: list[str] = []
    bench_faults: list[str] = []
    written: dict[str, Written] = {}
    known_checks: int = 0


class Running:
    def __init__(self, rack: Rack, stated_firmware: Mapping[str, Firmware], waivers: Waivers, reruns: int) -> None:
        self.current: Check | None = None
        self.cut_short: list[Check] = []
        self.leavings = Leavings()
        self.inherits: Sequence[str] = ()  # devices on which workers may have left something to put back
        self.rack = rack
        self.stated_firmware = stated_firmware
        self.waivers = waivers
        self._reruns = reruns
        self._first_try: Check | None = None
        self._began = self._began_on_the_bench = 0.0
        self._interrupted = False

    @property
    def logbook(self) -> Logbook:
        return self.rack.bench.logbook

    def pytest_collection_finish(self) -> None:
        gc.freeze()  # or each full collection walks over every collected check

    @pytest.hookimpl(specname="pytest_runtest_protocol", tryfirst=True)
    def pytest_runtest_with_reruns(self, item: pytest.Item, nextitem: pytest.Item | None) -> bool | None:
        if not self._reruns:
            return None
        check = item.stash[CHECK]
        item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
        for number in range(2, self._reruns + 2):
            if check.outcome not in (Outcome.FAILED, Outcome.BROKEN) or self._interrupted:
                break
            self._first_try = self._first_try or check.model_copy()
            check.outcome, check.message = Outcome.PASSED, ""
            self.logbook.begin_section(f"try {number}")
            again = runtestprotocol(item, log=False, nextitem=nextitem)
            reports = again if check.flaky else [*reports[:-1], again[-1]]
        for report in reports:
            item.ihook.pytest_runtest_logreport(report=report)
        item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
        return True

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_protocol(
        self, item: pytest.Item, nextitem: pytest.Item | None
    ) -> Generator[None, object, object]:
        shared = item.stash[SHARED]
        self.rack.hands_over = bool(shared) and _same_batch(item, nextitem)
        self.rack.bench.in_shared_batch = bool(shared)
        self.rack.shortens_waits = item.stash[SHORT_WAITS]
        self.current = check = item.stash[CHECK]
        self.logbook.open(check.id, rests_on_testbed=check.source.startswith(TESTBED))
        self._began, self._began_on_the_bench, self._first_try = time.perf_counter(), self.rack.bench.clock.now(), None
        try:
            result = yield
        except (KeyboardInterrupt, pytest.exit.Exception):
            _note(check, Outcome.BROKEN, "interrupted")
            self.cut_short.append(check)
            raise
        if self._interrupted:
            raise KeyboardInterrupt
        if fault := self.logbook.host_fault:
            item.session.shouldfail = str(fault)
        return result

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """pytest would show an error in a plugin as a traceback."""
        try:
            return (yield)
        except (pytest.exit.Exception, pytest.UsageError, session.Failed):
            raise
        except Exception as error:
            self.logbook.note_host_fault(error)
            session.shouldfail = str(self.logbook.host_fault)
            return True

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_setup(self) -> Generator[None]:
        with _skipping():
            yield

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_call(self) -> Generator[None]:
        # Inside the call, so that a check which leaves trouble behind fails instead of passing with an error.
        with _skipping(), self._putting_back(batch_goes_on=True):
            yield

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_teardown(self, item: pytest.Item, nextitem: pytest.Item | None) -> Generator[None]:
        with self._putting_back(batch_goes_on=_same_batch(item, nextitem)):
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
            if isinstance(error, BenchError):
                self.rack.reported(error)
            if call.when != "teardown":
                self.waivers.apply(check, self._firmware(check.device))
            if check.outcome is Outcome.WAIVED:
                report.outcome, report.wasxfail = "skipped", check.message.partition("\n")[0]
        if call.when == "teardown":
            self._conclude(check)
            vars(report)["hil"] = self._finding(check).model_dump(mode="json")
        return report

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None]:
        try:
            yield  # an interrupted check's fixtures end in here
        finally:
            with uninterrupted():
                self.leavings.unrestored += self._inherit() + self.rack.close()
            bench = self.rack.bench
            self.leavings.recovered = [] if self.inherits else self.rack.recovered
            self.leavings.left_alone = list(bench.undo.left_alone.values())
            self.logbook.do_chores()
            faults = (*bench.lost_ports, *self.rack.watch.faults.values(), self.logbook.host_fault)
            self.leavings.bench_faults = [str(each) for each in faults if each]
            summaries = ((name, state.ledger.summary()) for name, state in bench.states.items())
            self.leavings.written = {name: Written.model_validate(each) for name, each in summaries if each}
            self.leavings.known_checks = session.config.stash.get(KNOWN, 0)
            getattr(session.config, "workeroutput", {})["hil"] = self.leavings.model_dump()

    def _inherit(self) -> list[str]:
        """A worker that crashed or was stopped has left its journal."""
        troubles = []
        for rig in dict.fromkeys(self.rack.layout.rigs[name] for name in self.inherits):
            try:
                self.rack.recover(rig)
            except BenchError as error:
                troubles.append(f"not put back: {error}")
        return troubles

    def _conclude(self, check: Check) -> None:
        if (first := self._first_try) and check.outcome is Outcome.PASSED:
            check.flaky, check.message = (
                True,
                f"flaky: it passed only when it was run again, after this:\n{first.message}",
            )
        elif first and _SEVERITY.index(first.outcome) >= _SEVERITY.index(check.outcome):
            check.outcome, check.message = first.outcome, first.message
        check.seconds = round(time.perf_counter() - self._began, 3)
        check.bench_seconds = round(self.rack.bench.clock.now() - self._began_on_the_bench, 4)
        check.floor_seconds = round(check.floor_seconds + self.logbook.floor.take(), 4)

    def _firmware(self, device: str) -> Firmware | None:
        given = self.stated_firmware.get(device)
        if not (version := self.rack.bench.readings.get(device, {}).get("firmware")):
            return given
        stated = given.version if given else ""
        stated *= stated != version and is_same_firmware(version, stated)
        return Firmware(version=version, source="read", stated=stated)

    @contextmanager
    def _putting_back(self, *, batch_goes_on: bool) -> Iterator[None]:
        try:
            try:
                with self.rack.before_blaming():
                    yield
            finally:
                self.rack.batch_goes_on = batch_goes_on
        except (CannotRun, pytest.skip.Exception):
            if trouble := self._end_check():
                raise trouble from None
            raise
        except BaseException:
            self.rack.hands_over = False  # the next check must not start from what a failure left
            self._end_check()
            raise
        if trouble := self._end_check():
            raise trouble

    def _end_check(self) -> Exception | None:
        if self.rack.is_at_rest:
            return None
        with uninterrupted() as signals:
            trouble, unrestored = self.rack.end_check()
        self._interrupted |= bool(signals)
        return trouble or next((type(each.error)(f"{each.error}\n{each}") for each in unrestored), None)

    def _finding(self, check: Check) -> Finding:
        measurements = [asdict(each) | {"id": f"{check.id}/{each.name}"} for each in self.logbook.measurements]
        return Finding(
            check=check,
            observations=[Observation(id=name, value=value) for name, value in self.logbook.observations.items()],
            measurements=[Measured.model_validate(each) for each in measurements],
            firmware={check.device: firmware} if (firmware := self._firmware(check.device)) else {},
        )


def _same_batch(item: pytest.Item, following: pytest.Item | None) -> bool:
    return following is not None and following.stash[BATCH] == item.stash[BATCH]


@contextmanager
def _skipping() -> Iterator[None]:
    try:
        yield
    except CannotRun as reason:
        raise pytest.skip.Exception(str(reason), _use_item_location=True) from None


def _note(check: Check, outcome: Outcome, message: str) -> None:
    if _SEVERITY.index(outcome) > _SEVERITY.index(check.outcome):
        check.outcome, check.message = outcome, message


def _is_our_own(error: AssertionError) -> bool:
    """The harness blames a device with a DeviceFault. A plain assert in it guards its own workings."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return not isinstance(error, DeviceFault) and frames[-1].f_globals.get("__name__", "").startswith("harness.")


def _judge(check: Check, error: BaseException | None, report: pytest.TestReport) -> tuple[Outcome, str]:
    if isinstance(error, AssertionError) and _is_our_own(error):
        return Outcome.BROKEN, str(as_bench_error(error))
    if error is None or isinstance(error, AssertionError | pytest.fail.Exception):
        headline, newline, evidence = (str(error or "") or report.longreprtext).partition("\n")
        source = error.source if isinstance(error, DeviceFault) and error.source else check.source
        return Outcome.FAILED, headline + f" ({source})" * bool(source) + newline + evidence
    if isinstance(error, BenchError):
        return Outcome.BROKEN, str(error)
    where = getattr(report.longrepr, "reprcrash", None)
    return Outcome.BROKEN, f"{type(error).__name__}: {error}" + (f"\n  at {where.path}:{where.lineno}" if where else "")
