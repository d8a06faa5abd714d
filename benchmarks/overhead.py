"""The simulated rack over as many empty tests under pytest and allure-pytest, with one attachment each."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.figure import Figure, cost_of
from tests.support.processes import HIL

ROUNDS = 3
EMPTY = """
import allure, pytest

@pytest.mark.parametrize("number", range({count}))
def test_empty(number):
    allure.attach("TX 01 03", name="exchanges", attachment_type=allure.attachment_type.TEXT)
"""
PYTEST = [sys.executable, "-m", "pytest", "-q", "--disable-plugin-autoload", "-p", "allure_pytest.plugin"]


def measure(folder: Path) -> Iterator[Figure]:
    pairs = []
    for at in range(ROUNDS):
        rack = cost_of([*HIL, "run", "--jobs", 1, "--no-html", "--out", f"run{at}"], folder)
        count = len(json.loads((folder / f"run{at}" / "run.json").read_bytes())["checks"])
        (folder / "test_empty.py").write_text(EMPTY.format(count=count))
        empty = cost_of([*PYTEST, "-p", "no:cacheprovider", f"--alluredir=empty{at}", "test_empty.py"], folder)
        pairs.append((rack.seconds, empty.seconds))
    detail = f"{count} checks: " + ", ".join(f"{rack:.1f} s over {empty:.1f} s" for rack, empty in pairs)
    yield Figure("rack over empty tests", median(rack / empty for rack, empty in pairs), 3, detail)
