"""Turns each test into checks, one for each port and case, and names them."""

import inspect
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import pytest

from harness.checks._declare import Declaration, declaration
from harness.plugin._census import uncollected_tests
from harness.plugin._filters import CheckFilter, slug
from harness.plugin._smoke import SharedBatch
from harness.plugin.fixtures import ENDPOINT, PORTS
from harness.results._run import Check
from harness.testbed.endpoints import Endpoint, Layout
from harness.testbed.scenario import Scenario

CHECK = pytest.StashKey[Check]()
# Checks of one batch run together, and what one of them holds changed goes back only after the last.
BATCH = pytest.StashKey[tuple[object, ...]]()
SHARED = pytest.StashKey[SharedBatch | None]()
SHORT_WAITS = pytest.StashKey[bool]()
KNOWN = pytest.StashKey[int]()  # how many checks there were to choose from


@dataclass(frozen=True)
class _Case:
    endpoint: Endpoint
    labels: tuple[str, ...]

    @property
    def id(self) -> str:
        return "/".join((self.endpoint.id, *self.labels))


class CheckCollector:
    def __init__(self, layout: Layout, check_filter: CheckFilter, scenarios: Sequence[Scenario]) -> None:
        self._layout = layout
        self._filter = check_filter
        self._scenarios = scenarios

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if "endpoint" not in metafunc.fixturenames and any(name in PORTS for name in metafunc.fixturenames):
            metafunc.fixturenames.append("endpoint")
        if "endpoint" in metafunc.fixturenames:
            declared = declaration(metafunc.function)
            if "scenario" in metafunc.fixturenames:
                declared.cases["scenario"] = lambda port: {it.name: it for it in self._scenarios if it.port is port}
            conditions = [PORTS[name] for name in metafunc.fixturenames if name in PORTS] + declared.conditions[::-1]
            conditions.insert(0, declared.binds)
            ports = [port for port in self._layout.endpoints if all(condition(port) for condition in conditions)]
            found = [each for port in ports for each in self._cases(port, declared, metafunc.config)]
            metafunc.parametrize(["endpoint", *declared.cases], found)

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_modifyitems(self, session: pytest.Session, items: list[pytest.Item]) -> None:
        uncollected = {_describe(item).id for item in uncollected_tests(session, items) if _case(item)}
        # For a test that fits no port, pytest makes one skipped item. It is no check.
        items[:] = [item for item in items if _case(item) or not _wants_a_port(item)]
        places = {endpoint: place for place, endpoint in enumerate(self._layout.endpoints)}
        items.sort(key=lambda item: places[case.endpoint] if (case := _case(item)) else len(places))
        seen: Counter[str] = Counter()
        for item in items:
            item.stash[CHECK] = check = _describe(item)
            seen[check.id] += 1
            check.id += f"-{seen[check.id]}" * (seen[check.id] > 1)
            item.extra_keyword_matches.add(check.id)
            is_first = check.id in self._filter.failed_before
            item.stash[SHARED] = shared = None if is_first else self._filter.shared_batch(item)
            item.stash[SHORT_WAITS] = self._filter.shortens_waits(item)
            item.stash[BATCH] = (not is_first, check.device, check.port, shared or item.path, *_batch_labels(item))
        session.config.stash[KNOWN] = len(items) + len(uncollected - set(seen))
        batches: dict[object, list[pytest.Item]] = {}
        for item in self._filter.of({item: item.stash[CHECK] for item in items}):
            batches.setdefault(item.stash[BATCH] if _case(item) else item, []).append(item)
        items[:] = sorted((item for batch in batches.values() for item in batch), key=self._place_in_the_run)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        """Hands a check its case. Otherwise pytest and Allure treat each value as a fixture, which is slow."""
        if isinstance(item, pytest.Function) and (case := _case(item)):
            ENDPOINT.set(case.endpoint)
            names = ("endpoint", *declaration(item.function).cases)
            item.funcargs.update((name, item.callspec.params[name]) for name in names)

    def _place_in_the_run(self, item: pytest.Item) -> tuple[object, ...]:
        """What failed in the baseline comes first, unless it may crash its device."""
        may_crash = isinstance(item, pytest.Function) and declaration(item.function).is_last
        in_turn = item.stash[BATCH][0]
        return bool(in_turn) and self._filter.runs_at_the_end(item), may_crash, in_turn

    def _cases(self, port: Endpoint, declared: Declaration, config: pytest.Config) -> Iterator[Any]:
        marks = []
        if hasattr(config.option, "dist"):  # xdist, under whichever name it was loaded
            marks.append(pytest.mark.xdist_group(f"rig{self._layout.rigs[port.device_name]}"))
        for combination in product(*(cases(port).items() for cases in declared.cases.values())):
            case = _Case(port, tuple(str(label) for label, _ in combination))
            values = (value for _, value in combination)
            yield pytest.param(port, *values, id=case.id, marks=[*marks, pytest.mark.hil_case(case)])


def _case(item: pytest.Item) -> _Case | None:
    mark = item.get_closest_marker("hil_case")
    return mark.args[0] if mark else None


def _batch_labels(item: pytest.Item) -> list[object]:
    """A case may have an attribute `batch`, which divides its topic."""
    values = item.callspec.params.values() if hasattr(item, "callspec") else ()
    return [label for value in values if (label := getattr(value, "batch", None))]


def _wants_a_port(item: pytest.Item) -> bool:
    return hasattr(item, "callspec") and "endpoint" in item.callspec.params


def _describe(item: pytest.Item) -> Check:
    topic, case = slug(item.path.stem), _case(item)
    if not (case and isinstance(item, pytest.Function)):
        return Check(id=f"{topic}/{slug(item.name)}", topic=topic, title=item.name)
    # What is left of pytest's id comes from the test's own parametrize marks.
    own = item.callspec.id.replace(case.id.encode("unicode_escape").decode(), "", 1).strip("-")
    labels, name = [*case.labels, *filter(None, [own])], slug(item.originalname)
    sentence = (inspect.getdoc(item.function) or name.replace("-", " ").capitalize()).splitlines()[0].rstrip(".")
    return Check(
        id="/".join([case.endpoint.id, topic, *labels, name]),
        device=case.endpoint.device_name,
        port=case.endpoint.port_name,
        topic=topic,
        title=": ".join(filter(None, [" ".join(labels), sentence])),
        source=declaration(item.function).source_for(case.endpoint, item.callspec.params),
    )
