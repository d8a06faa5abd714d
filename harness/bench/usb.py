"""Finds a converter by its USB identity."""

from collections.abc import Sequence

from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

from harness.errors import BenchError
from harness.testbed.schema import Usb


def find_converter(bus: str, wanted: Usb) -> str:
    plugged_in = [port for port in comports() if port.vid is not None]
    matches = [port for port in plugged_in if _matches(wanted, port)]
    if len(matches) == 1:
        return matches[0].device
    if matches:
        raise BenchError(f"bus {bus}: several converters match: {_listed(matches)}; add location to its usb entry")
    found = f"plugged in: {_listed(plugged_in)}" if plugged_in else "none is plugged in"
    raise BenchError(f"bus {bus}: no USB converter matches ({found}); plug it in, or correct its usb entry")


def _matches(wanted: Usb, port: ListPortInfo) -> bool:
    pairs = (
        (wanted.serial, port.serial_number),
        (wanted.vid, port.vid),
        (wanted.pid, port.pid),
        (wanted.location, port.location),
        (wanted.interface, port.interface),
    )
    return all(value is None or value == found for value, found in pairs)


def _listed(ports: Sequence[ListPortInfo]) -> str:
    return ", ".join(f"{port.device} (serial {port.serial_number}, location {port.location})" for port in ports)
