"""Places of a labgrid coordinator. labgrid needs its own pyserial, so its client is called and not imported."""

import os
import shlex
import subprocess
from collections.abc import Callable, Iterable
from contextlib import suppress

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from harness.bench.locks import Busy, wait_while_busy
from harness.bench.power.supply import PowerSupply
from harness.errors import BenchError
from harness.testbed.schema import Labgrid

_TIMEOUT = 60


class Places:
    def __init__(self, settings: Labgrid) -> None:
        self._command = [os.environ.get("HIL_LABGRID_CLIENT") or settings.client]
        self._command += [f"--coordinator={settings.coordinator}"] * bool(settings.coordinator)
        self._acquired: list[str] = []

    def acquire(self, places: Iterable[str], seconds: float, say: Callable[[str], object]) -> None:
        """The caller holds this host's lock on each, so one that is ours already was left by a killed run."""
        for place in sorted(places):
            wait_while_busy(lambda: self._acquire(place), seconds, say)  # noqa: B023

    def release(self) -> list[str]:
        """Returns what could not be released."""
        failures = []
        while self._acquired:
            try:
                self.call(self._acquired.pop(), "release")
            except BenchError as error:
                failures.append(f"not released: {error}")
        return failures

    def port(self, place: str, name: str | None) -> str:
        """The URL of a serial port of an acquired place."""
        ports = []
        with suppress(YAMLError, KeyError, TypeError, AttributeError, ValueError):
            (target,) = YAML(typ="safe", pure=True).load(self.call(place, "env"))["targets"].values()
            ports = [each["NetworkSerialPort"] for each in target["resources"] if "NetworkSerialPort" in each]
        found = [port for port in ports if name in (None, port.get("name"))]
        if len(found) != 1:
            names = ", ".join(str(port.get("name", "one without a name")) for port in ports) or "none"
            raise BenchError(f"labgrid place {place} has these serial ports: {names}; name one as the bus's resource")
        address = f"{found[0]['host']}:{found[0]['port']}"
        # ser2net does not confirm control lines that its port lacks.
        return f"socket://{address}" if found[0].get("protocol") == "raw" else f"rfc2217://{address}?ign_set_control"

    def call(self, place: str, *words: str) -> str:
        command = [*self._command, f"--place={place}", *words]
        # These would make the client ignore the place that it is given.
        environment = {key: value for key, value in os.environ.items() if key not in ("LG_ENV", "LG_STATE")}
        failed = f"labgrid place {place}: {shlex.join(command)}"
        try:
            done = subprocess.run(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_TIMEOUT,
            )
        except subprocess.TimeoutExpired:
            raise BenchError(f"{failed} did not end within {_TIMEOUT} s; check the coordinator") from None
        except OSError as error:
            cure = "install labgrid in an environment of its own, and name its labgrid-client as labgrid.client"
            raise BenchError(f"{failed} cannot start ({error.strerror}); {cure}") from None
        if done.returncode:
            raise BenchError(
                f"{failed} failed ({' '.join((done.stderr or done.stdout).split())[-400:]}); try it by hand"
            )
        return done.stdout

    def _acquire(self, place: str) -> None:
        self._acquired.append(place)  # first, in case a signal comes while the client runs
        try:
            self.call(place, "acquire")
        except BenchError as error:
            if f"already acquired place {place}." in str(error):
                return
            self._acquired.pop()
            if "already acquired" in str(error):
                holder = str(error).partition("already acquired")[2].partition(". To work")[0].strip()
                raise Busy(f"labgrid place {place} is acquired ({holder}); let that end, or add --wait") from None
            raise


class PlaceSupply(PowerSupply):
    def __init__(self, places: Places, place: str, resource: str | None) -> None:
        self._places = places
        self._place = place
        self._resource = resource

    def _call(self, action: str) -> str:
        return self._places.call(self._place, "power", action, *[f"--name={self._resource}"] * bool(self._resource))

    def switch(self, channel: int, on: bool) -> None:
        self._call("on" if on else "off")

    def is_on(self, channel: int) -> bool | None:
        return {"on": True, "off": False}.get(self._call("get").strip().rpartition(" ")[2])
