"""The files about the whole run that allure-pytest does not write."""

import json
import platform
from pathlib import Path

from harness.results.run import Run
from harness.results.text import visible

_CATEGORIES = [
    {"name": "Device faults", "matchedStatuses": ["failed"]},
    {"name": "Bench faults", "matchedStatuses": ["broken"]},
    {"name": "Not run after a bench fault", "matchedStatuses": ["skipped"], "messageRegex": r"not run[\s\S]*"},
    {"name": "Not possible on this testbed", "matchedStatuses": ["skipped"], "messageRegex": r"(?!not run)[\s\S]*"},
]


def report_title(run: Run) -> str:
    return visible(run.testbed) + " (SIMULATED)" * run.simulated


def write_allure_files(run: Run, results: Path) -> None:
    results.mkdir(parents=True, exist_ok=True)
    environment = {
        "Testbed": run.testbed,
        "Devices": "SIMULATED: no hardware was tested" if run.simulated else "hardware, as the testbed declares it",
        "Verdict": run.verdict + ", incomplete" * (not run.complete),
        **{f"Not put back {number}": text for number, text in enumerate(run.unrestored, 1)},
        **{f"Device {number}": f"{name}: {model}" for number, (name, model) in enumerate(run.devices.items(), 1)},
        "Harness": f"serial-hil {run.harness}, Python {platform.python_version()}, {platform.system()}",
    }
    lines = (f"{key.replace(' ', '.')}={_property(value)}\n" for key, value in environment.items())
    (results / "environment.properties").write_text("".join(lines), encoding="utf-8")
    (results / "categories.json").write_text(json.dumps(_CATEGORIES, indent=1), encoding="utf-8")
    executor = {"name": "hil run", "buildName": f"{report_title(run)}, {run.started:%Y-%m-%d %H:%M}"}
    (results / "executor.json").write_text(json.dumps(executor), encoding="utf-8")


def _property(value: str) -> str:
    return visible(value).replace("\\", "\\\\").replace("\n", " ")
