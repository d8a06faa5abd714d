"""Power switched by a program of the user's."""

import shlex
import subprocess

from harness._files import ON_WINDOWS
from harness.bench.power.supply import Levels, PowerSupply
from harness.errors import BenchError
from harness.testbed.schema import Supply

_TIMEOUT = 60


class CommandSupply(PowerSupply):
    def __init__(self, name: str, supply: Supply) -> None:
        self._name = name
        self._supply = supply
        self._levels: dict[int, Levels] = {}

    def set_levels(self, channel: int, levels: Levels) -> None:
        if levels != Levels():
            self._levels[channel] = levels

    def switch(self, channel: int, on: bool) -> None:
        self._run((self._supply.on if on else self._supply.off) or "", channel)

    def is_on(self, channel: int) -> bool | None:
        if not self._supply.status:
            return None
        answer = self._run(self._supply.status, channel).strip().lower()
        if answer not in ("on", "off", "1", "0"):
            raise BenchError(
                f"supply {self._name}: its status command printed {answer[:80]!r}; make it print on or off"
            )
        return answer in ("on", "1")

    def _run(self, template: str, channel: int) -> str:
        levels = self._levels.get(channel, Levels())
        words = shlex.split(template.replace("\\", "\\\\") if ON_WINDOWS else template)
        for key, value in (("channel", channel), ("volts", levels.volts), ("amps", levels.amps)):
            words = [word.replace(f"{{{key}}}", "" if value is None else f"{value:g}") for word in words]
        failed = f"supply {self._name}: {shlex.join(words)}"
        try:
            done = subprocess.run(
                words, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT
            )
        except subprocess.TimeoutExpired:
            raise BenchError(f"{failed} did not end within {_TIMEOUT} s; try it by hand") from None
        except OSError as error:
            raise BenchError(f"{failed} cannot start ({error.strerror}); correct the command") from None
        if done.returncode:
            raise BenchError(f"{failed} exited with {done.returncode} ({done.stderr.strip()[-300:]}); try it by hand")
        return done.stdout
