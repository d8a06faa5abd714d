"""The folder that holds one run."""

import json
import re
import shutil
from datetime import datetime
from pathlib import Path

from pydantic import ValidationError

from harness.errors import InputError
from harness.results.allure_files import write_allure_files
from harness.results.junit import junit_xml
from harness.results.run import FORMAT, Run

_MOST_BYTES = 256 * 1024 * 1024


def replace_file(path: Path, content: bytes) -> None:
    """A reader gets the old file or the new one, never a part."""
    unfinished = path.with_name(f".{path.name}.part")
    unfinished.write_bytes(content)
    unfinished.replace(path)


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.run_json = path / "run.json"
        self.junit = path / "junit.xml"
        self.allure_results = path / "allure-results"
        self.report = path / "report.html"
        self.sheet = path / "acceptance.html"
        self.testbed = path / "testbed-as-used.yaml"
        self.traffic = path / "traffic"

    @classmethod
    def fresh(cls, parent: Path, testbed_name: str) -> "RunFolder":
        name = re.sub(r"\W+", "-", f"{datetime.now():%Y%m%d-%H%M%S}-{testbed_name[:40]}").strip("-")
        path, number = parent / name, 1
        while path.exists():
            number += 1
            path = parent / f"{name}-{number}"
        return cls(path)

    @classmethod
    def named(cls, path: Path) -> "RunFolder":
        """By the folder, or by its run.json."""
        return cls(path.parent if path.name == "run.json" and not path.is_dir() else path)

    def begin(self, run: Run, testbed_text: str) -> None:
        """Replaces an earlier run, and nothing else. Until the run ends, the folder says that it is incomplete."""
        entries = [self.junit, self.allure_results, self.report, self.sheet, self.testbed, self.traffic, self.run_json]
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
            self.testbed.write_text(testbed_text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{self.path}: cannot write there ({error.strerror}); give --out another folder") from None

    def finish(self, run: Run) -> None:
        self._write_run(run)
        self.junit.write_bytes(junit_xml(run))
        write_allure_files(run, self.allure_results)

    def read(self) -> Run:
        try:
            if self.run_json.stat().st_size > _MOST_BYTES:
                raise InputError(f"{self.run_json} is over the size limit of 256 MiB; check the path")
            data = json.loads(self.run_json.read_bytes())
            if isinstance(number := data.get("format"), int) and number > FORMAT:
                raise InputError(
                    f"{self.run_json}: this release reads format {FORMAT}, not format {number}; upgrade serial-hil"
                )
            return Run.model_validate(data)
        except OSError as error:
            cause = f"cannot be read ({error.strerror})"
        except ValidationError as error:
            first = error.errors()[0]
            cause = f"is no run ({'.'.join(map(str, first['loc']))}: {first['msg']})"
        except (ValueError, AttributeError, RecursionError) as error:
            cause = f"is no run ({error})"
        raise InputError(f"{self.run_json} {cause}; give a folder that hil run wrote")

    def _holds_a_run(self) -> bool:
        try:
            return {"format", "testbed", "verdict"} <= set(json.loads(self.run_json.read_bytes()))
        except (OSError, ValueError, TypeError):
            return False

    def _write_run(self, run: Run) -> None:
        replace_file(self.run_json, run.model_dump_json(indent=1).encode() + b"\n")
