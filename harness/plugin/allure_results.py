"""Gives each Allure result its check's identity, place in the tree, outcome and traffic."""

import hashlib
import json
import uuid
from functools import partial
from pathlib import Path
from typing import Any

import allure_commons
import pytest
from allure_commons.logger import AllureFileLogger
from allure_commons.model2 import Attachment, Label, Parameter, StatusDetails, TestResultContainer

from harness._files import move
from harness.bench.logbook import Section, transcript
from harness.plugin.running import Running
from harness.results._run import Outcome
from harness.results.text import visible


class AllureResults:
    def __init__(self, running: Running, *, simulated: bool) -> None:
        self._running = running
        self._simulated = simulated
        self._folders: list[Path] = []

    def pytest_sessionstart(self, session: pytest.Session) -> None:
        allure_commons.plugin_manager.register(self)
        session.config.add_cleanup(lambda: allure_commons.plugin_manager.unregister(self))
        session.config.add_cleanup(lambda: self._running.logbook.do_chores())
        for plugin in allure_commons.plugin_manager.get_plugins():
            if isinstance(plugin, AllureFileLogger):
                self._folders.append(plugin._report_dir)
                plugin._report_item = partial(self._report_item, plugin._report_dir)

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self) -> None:
        self._running.logbook.do_chores()

    def _report_item(self, folder: Path, item: Any) -> None:
        """In place of Allure's own, which is slow and writes a file that says nothing for each fixture of a check."""
        if not isinstance(item, TestResultContainer) or any(
            part.steps or part.attachments or part.status == "broken" for part in (*item.befores, *item.afters)
        ):
            self._running.logbook.put_off(partial(_write, folder, item))

    @allure_commons.hookimpl(tryfirst=True)  # type: ignore[untyped-decorator]
    def report_result(self, result: Any) -> None:
        if not (check := self._running.current):
            return
        logbook = self._running.logbook
        result.name, result.fullName = visible(check.title), check.id
        result.historyId = result.testCaseId = hashlib.sha256(check.id.encode()).hexdigest()[:32]
        result.status = str(Outcome.SKIPPED if check.outcome is Outcome.WAIVED else check.outcome)
        if check.outcome is not Outcome.PASSED or check.flaky:
            trace = getattr(result.statusDetails, "trace", None) if check.outcome is not Outcome.SKIPPED else None
            result.statusDetails = StatusDetails(
                message=visible(check.message), trace=trace and visible(trace), flaky=check.flaky or None
            )
        result.description = None  # the title has its first line, and Allure would read the rest as Markdown
        place = (check.device or "other tests", check.port or "-", check.topic)
        result.titlePath = list(place)
        labels = dict(zip(("parentSuite", "suite", "subSuite", "epic", "feature", "story"), place * 2, strict=True))
        result.labels = [label for label in result.labels if label.name not in labels]
        result.labels += [Label(name, value) for name, value in labels.items()]
        result.labels += [Label("tag", "SIMULATED")] * self._simulated
        result.labels += [Label("tag", "waived")] * (check.outcome is Outcome.WAIVED) + [
            Label("tag", "flaky")
        ] * check.flaky
        result.parameters = [Parameter("source", check.source)] if check.source else []
        notes = [f"check {check.id}", *(f"observed {name}: {value}" for name, value in logbook.observations.items())]
        notes += [f"measured {each}" for each in logbook.measurements]
        file_name = f"{result.uuid}-attachment.txt"
        logbook.put_off(partial(_attach, self._folders, file_name, notes, logbook.sections))
        result.attachments.append(Attachment(name="exchanges", source=file_name, type="text/plain"))


def _attach(folders: list[Path], file_name: str, notes: list[str], sections: list[Section]) -> None:
    text = visible("\n".join([*notes, transcript(sections)]))
    for folder in folders:  # in place, since no result names it before it is whole
        (folder / file_name).write_bytes(text.encode())


def _write(folder: Path, item: Any) -> None:
    unfinished = folder / f"{(prefix := uuid.uuid4())}.tmp"
    unfinished.write_bytes(_ENCODER.encode(item).encode())
    move(unfinished, folder / item.file_pattern.format(prefix=prefix))


def _fields(part: object) -> dict[str, object]:
    return {name: value for name, value in vars(part).items() if value or value is False}


_ENCODER = json.JSONEncoder(default=_fields, check_circular=False)
