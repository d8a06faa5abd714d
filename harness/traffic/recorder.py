"""Writes one bus's traffic as plain lines: `seconds TX|RX hex`. A line that starts with # is a remark."""

from pathlib import Path
from urllib.parse import quote

from harness.traffic.exchange import Chunk, hexed

FORMAT = 1


class Recorder:
    def __init__(self, folder: Path, bus: str, settings: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        safe_name = "".join(each if each.isalnum() else quote(each, safe="") for each in bus)
        self._file = (folder / f"{safe_name}.txt").open("a", encoding="utf-8", newline="\n")
        self.remark(f"serial-hil traffic {FORMAT}: bus {bus}, {settings}")

    def record(self, chunk: Chunk) -> None:
        self._file.write(f"{chunk.time:.6f} {chunk.direction} {hexed(chunk.data)}\n")

    def remark(self, text: str) -> None:
        self._file.write(f"# {' '.join(text.split())}\n")
        self._file.flush()

    def close(self) -> None:
        self._file.close()
