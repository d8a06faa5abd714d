"""Old values on disk, so that they outlive the process that changed them.

A file is JSON lines. Each is an entry, `{"format": 1, "number": N, "owner": ..., "old_value": ..., "record": ...}`,
or `{"done": N}` once that entry has gone back.
"""

import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from platformdirs import user_state_path

from harness.errors import BenchError

FORMAT = 1
_STALE_SECONDS = 86400


def journal_folder() -> Path:
    return Path(os.environ.get("HIL_STATE_DIR") or user_state_path("serial-hil")) / "journals"


@dataclass(frozen=True)
class Entry:
    path: Path
    number: int
    owner: dict[str, Any]
    old_value: str
    record: dict[str, Any]


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.jsonl"
        self._file: IO[bytes] | None = None
        self._count = 0
        self._pending: set[int] = set()

    def add(self, owner: dict[str, Any], old_value: str, record: dict[str, Any]) -> Entry:
        """Returns only when the disk has it."""
        self._count += 1
        line = {"format": FORMAT, "number": self._count, "owner": owner, "old_value": old_value, "record": record}
        try:
            file = self._file or self._create()
            _append(file, line)
            os.fsync(file.fileno())
        except OSError as error:
            raise BenchError(
                f"cannot write the journal in {self.folder} ({error.strerror}), so nothing is written to the bench; "
                "make room there, or set HIL_STATE_DIR"
            ) from None
        self._pending.add(self._count)
        return Entry(self._path, self._count, owner, old_value, record)

    def strike(self, entry: Entry) -> None:
        """If this is lost, the value only goes back a second time."""
        with suppress(OSError):
            if entry.path != self._path:
                with entry.path.open("ab") as file:
                    _append(file, {"done": entry.number})
                if not _pending_in(entry.path):
                    entry.path.unlink()
            elif self._file:
                self._pending.discard(entry.number)
                if self._pending:
                    _append(self._file, {"done": entry.number})
                else:
                    self._file.truncate(0)

    def left_by_others(self) -> Iterator[Entry]:
        """Oldest first. Only entries for hardware that the caller has locked are sure to be of a run that is over."""
        for path in sorted(self.folder.glob("*.jsonl")):
            try:
                entries = [] if path == self._path else _pending_in(path)
                if not entries and path != self._path and time.time() - path.stat().st_mtime > _STALE_SECONDS:
                    path.unlink()
            except FileNotFoundError:
                continue
            except OSError as error:
                raise BenchError(
                    f"cannot read the journal {path} ({error.strerror}); correct its permissions"
                ) from None
            yield from entries

    def close(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
                if not self._pending:
                    self._path.unlink()
        self._file = None

    def _create(self) -> IO[bytes]:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._file = self._path.open("ab")
        if os.name == "posix":  # the file's name must survive a crash too
            folder = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        return self._file


def _append(file: IO[bytes], line: dict[str, Any]) -> None:
    # Each line starts with its line end, so that one which a crash cut short does not spoil the next.
    file.write(b"\n" + json.dumps(line).encode())
    file.flush()


def _pending_in(path: Path) -> list[Entry]:
    entries: dict[int, Entry] = {}
    for text in path.read_bytes().splitlines():
        try:
            line = json.loads(text)
            if "done" in line:
                entries.pop(line["done"], None)
            elif line["format"] > FORMAT:
                raise BenchError(f"the journal {path} has format {line['format']}; upgrade serial-hil to restore it")
            else:
                entry = Entry(path, line["number"], dict(line["owner"]), line["old_value"], dict(line["record"]))
                entries[entry.number] = entry
        except (ValueError, KeyError, TypeError):
            continue  # cut short by a crash, so the write that it was to precede never happened
    return list(entries.values())
