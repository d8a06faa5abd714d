"""The simulated rack over as many empty tests under pytest and allure-pytest, with one attachment each."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

from benchmarks.figure import Figure, cost_of
from tests.support.processes import HIL

ROUNDS = 4
EMPTY = """
import allure, pytest

@pytest.mark.parametrize("number", range({count}))
def test_empty(number):
    allure.attach("TX 01 03", name="exchanges", attachment_type=allure.attachment_type.TEXT)
"""
PYTEST = [sys.executable, "-m", "pytest", "-q", "--disable-plugin-autoload", "-p", "allure_pytest.plugin"]


def measure(folder: Path) -> Iterator[Figure]:
    racks, empties = [], []
    for at in range(ROUNDS):
        racks.append(cost_of([*HIL, "run", "--jobs", 1, "--no-html", "--out", f"run{at}"], folder).seconds)
        count = len(json.loads((folder / f"run{at}" / "run.json").read_bytes())["checks"])
        (folder / "test_empty.py").write_text(EMPTY.format(count=count))
        for again in range(2):  # so that both sides take long enough to meet the same noise
            command = [*PYTEST, "-p", "no:cacheprovider", f"--alluredir=empty{at}-{again}", "test_empty.py"]
            empties.append(cost_of(command, folder).seconds)
    spans = (f"{min(each):.1f} to {max(each):.1f} s" for each in (racks, empties))
    yield Figure("rack over empty tests", mean(racks) / mean(empties), 3, f"{count} checks: {' over '.join(spans)}")
