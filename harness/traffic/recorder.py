"""Writes one bus's traffic as plain lines: `seconds TX|RX hex`. A line that starts with # is a remark."""

from pathlib import Path
from urllib.parse import quote

from harness.errors import BenchError
from harness.traffic.exchange import Chunk, hexed

FORMAT = 1


def file_for(folder: Path, bus: str) -> Path:
    return folder / ("".join(each if each.isalnum() else quote(each, safe="") for each in bus) + ".txt")


class Recorder:
    def __init__(self, path: Path, bus: str, settings: str) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("a", encoding="utf-8", newline="\n")
        except OSError as error:
            raise BenchError(f"{path}: cannot record there ({error.strerror}); give --out another place") from None
        self.remark(f"serial-hil traffic {FORMAT}: bus {bus}, {settings}")

    def record(self, chunk: Chunk, *, at_once: bool = False) -> None:
        self._file.write(f"{chunk.time:.6f} {chunk.direction} {hexed(chunk.data)}\n")
        if at_once:
            self._file.flush()

    def remark(self, text: str) -> None:
        self._file.write(f"# {' '.join(text.split())}\n")
        self._file.flush()

    def close(self) -> None:
        self._file.close()
