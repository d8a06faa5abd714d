"""An instrument reached through pyvisa."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa

from harness.bench.power.scpi import NoAnswer
from harness.catalog.scpi import Dialect
from harness.errors import BenchError
from harness.testbed.schema import Supply

_TIMEOUT_MS = 3000


class VisaInstrument:
    def __init__(self, name: str, supply: Supply, dialect: Dialect) -> None:
        self._name = name
        self._resource_name = supply.resource or ""
        self._options: dict[str, Any] = {"read_termination": "\n", "write_termination": "\n", "timeout": _TIMEOUT_MS}
        if self._resource_name.upper().startswith("ASRL"):
            self._options |= {"baud_rate": supply.baud or 9600, "write_termination": dialect.serial_line_end}
        self._resource: Any = None
        self.query("*IDN?")  # pyvisa-py opens a dead socket without complaint

    def write(self, command: str) -> None:
        with self._session(command) as resource:
            resource.write(command)

    def query(self, command: str) -> str:
        with self._session(command) as resource:
            return str(resource.query(command))

    def close(self) -> None:
        if self._resource is not None:
            with suppress(Exception):
                self._resource.close()
        self._resource = None

    @contextmanager
    def _session(self, command: str) -> Iterator[Any]:
        try:
            if self._resource is None:
                manager = pyvisa.ResourceManager("@py")
                self._resource = manager.open_resource(self._resource_name, open_timeout=_TIMEOUT_MS, **self._options)
                _send_at_once(self._resource)
            yield self._resource
        except KeyboardInterrupt:
            self.close()
            raise
        except Exception as error:  # pyvisa-py raises plain Exception for some failures to connect
            self.close()  # or a late reply would answer the next query
            timed_out = getattr(error, "error_code", None) == pyvisa.constants.StatusCode.error_timeout
            raise (NoAnswer if timed_out else BenchError)(
                f"supply {self._name} ({self._resource_name}) did not take {command} ({error}); "
                "check that it is on and connected, and its resource and dialect"
            ) from None


def _send_at_once(resource: Any) -> None:
    """Nagle's algorithm holds the command after a write for 40 ms, and pyvisa-py 0.8 cannot set tcpip_nodelay."""
    if isinstance(connection := getattr(resource.visalib.sessions[resource.session], "interface", None), socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
