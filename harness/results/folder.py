"""The folder that holds one run."""

import json
import re
import shutil
from datetime import datetime
from pathlib import Path

from harness.errors import InputError
from harness.results.allure_files import write_allure_files
from harness.results.junit import junit_xml
from harness.results.run import Run


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.run_json = path / "run.json"
        self.junit = path / "junit.xml"
        self.allure_results = path / "allure-results"
        self.report = path / "report.html"
        self.traffic = path / "traffic"

    @classmethod
    def fresh(cls, parent: Path, testbed_name: str) -> "RunFolder":
        name = re.sub(r"\W+", "-", f"{datetime.now():%Y%m%d-%H%M%S}-{testbed_name[:40]}").strip("-")
        path, number = parent / name, 1
        while path.exists():
            number += 1
            path = parent / f"{name}-{number}"
        return cls(path)

    def begin(self, run: Run) -> None:
        """Replaces an earlier run, and nothing else. Until the run ends, the folder says that it is incomplete."""
        entries = [self.junit, self.allure_results, self.report, self.traffic, self.run_json]
        try:
            present = [entry for entry in entries if entry.exists() or entry.is_symlink()]
            if present and not self._holds_a_run():
                raise InputError(f"{present[0]} is not from a run of hil and would be lost; give --out another folder")
            for entry in present:
                if entry.is_dir() and not entry.is_symlink():
                    shutil.rmtree(entry)
                else:
                    entry.unlink()
            self.traffic.mkdir(parents=True)
            self._write_run(run)
        except OSError as error:
            raise InputError(f"{self.path}: cannot write there ({error.strerror}); give --out another folder") from None

    def finish(self, run: Run) -> None:
        self._write_run(run)
        self.junit.write_bytes(junit_xml(run))
        write_allure_files(run, self.allure_results)

    def read(self) -> Run:
        return Run.model_validate_json(self.run_json.read_bytes())

    def _holds_a_run(self) -> bool:
        try:
            return {"format", "testbed", "verdict"} <= set(json.loads(self.run_json.read_bytes()))
        except (OSError, ValueError, TypeError):
            return False

    def _write_run(self, run: Run) -> None:
        unfinished = self.run_json.with_suffix(".part")
        unfinished.write_text(run.model_dump_json(indent=1) + "\n", encoding="utf-8")
        unfinished.replace(self.run_json)
