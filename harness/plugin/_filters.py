"""Which of the checks a command line asks for, and in what order."""

import random
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import pytest

from harness.checks._declare import declaration
from harness.plugin._smoke import SharedBatch, SmokeSample, rule_for
from harness.plugin.fixtures import RACK
from harness.results._run import Check

# In other topics the nightly profile sends its few faulty frames at the declared timeouts.
_FULL_OF_FAULTY_FRAMES = ("silence", "damage", "overruns", "shared-bus", "barred-broadcasts")


def slug(name: str) -> str:
    return name.removeprefix("test_").replace("_", "-")


@dataclass(frozen=True)
class CheckFilter:
    profile: str | None = None
    devices: Sequence[str] = ()
    topics: Sequence[str] = ()
    shuffle_seed: int | None = None
    failed_before: Collection[str] = ()  # these ids run first, also where the smoke profile would leave them out

    def of(self, checks: dict[pytest.Item, Check]) -> list[pytest.Item]:
        chosen = [item for item, check in checks.items() if self._is_wanted(item, check)]
        if self.profile == "smoke":
            sampled = set(_smoke_sample({item: checks[item] for item in chosen}))
            chosen = [item for item in chosen if item in sampled or checks[item].id in self.failed_before]
        if self.shuffle_seed is not None:
            random.Random(self.shuffle_seed).shuffle(chosen)
        return chosen

    def shared_batch(self, item: pytest.Item) -> SharedBatch | None:
        return rule_for(_listed_name(item)).batch if self.profile == "smoke" else None

    def shortens_waits(self, item: pytest.Item) -> bool:
        if self.profile == "nightly":
            return slug(item.path.stem) in _FULL_OF_FAULTY_FRAMES
        return bool((shared := self.shared_batch(item)) and shared.short_waits)

    def runs_at_the_end(self, item: pytest.Item) -> bool:
        return self.profile == "smoke" and rule_for(_listed_name(item)).at_the_end

    def _is_wanted(self, item: pytest.Item, check: Check) -> bool:
        if self.devices and check.device not in self.devices:
            return False
        if self.topics and not {check.topic, slug(item.path.parent.name)} & set(map(slug, self.topics)):
            return False
        is_long = isinstance(item, pytest.Function) and declaration(item.function).is_long
        return not (is_long and self.profile in ("smoke", "nightly"))


def _listed_name(item: pytest.Item) -> str:
    return "/".join(map(slug, (item.path.parent.name, item.path.stem, getattr(item, "originalname", item.name))))


def _smoke_sample(checks: dict[pytest.Item, Check]) -> Iterator[pytest.Item]:
    tests: dict[str, dict[str, dict[str, pytest.Item]]] = defaultdict(lambda: defaultdict(dict))
    for item, check in checks.items():
        port = f"{check.device}/{check.port}"
        label = check.id.removeprefix(f"{port}/{check.topic}/").rpartition("/")[0]
        cases = tests[_listed_name(item)][port]
        cases[check.id if label in cases else label] = item
    sample = SmokeSample(RACK.get().layout)
    for name, ports in tests.items():
        items = (item for cases in ports.values() for item in cases.values())
        takes_rack = "rack" in getattr(next(items), "fixturenames", ())
        yield from (ports[port][label] for port, label in sample.of(name, ports, takes_rack=takes_rack))
