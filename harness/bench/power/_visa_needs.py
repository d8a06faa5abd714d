"""Which VISA library opens a resource, and what this computer lacks for that. Nothing here touches hardware."""

import os
import re
from ctypes.util import find_library
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from harness._files import ON_WINDOWS
from harness.testbed._resources import Kind, Resource, parse_resource
from harness.testbed.schema import Supply

_PYVISA_PY = "@py"
_VARIABLE = "PYVISA_LIBRARY"
_USB_EXTRA = "run pip install pyusb libusb-package (the extra usb of serial-hil)"
_VENDORS = "set visa_library: ivi to use NI-VISA or Keysight's VISA"
_DIALOUT = "give this user access to it (on Linux, join the dialout group and log in again)"


@dataclass(frozen=True)
class Library:
    spec: str  # as pyvisa takes it: a file, @backend, or both
    chosen_by: str = ""

    @property
    def is_pyvisa_py(self) -> bool:
        return self.spec.endswith(_PYVISA_PY)

    def unloadable(self, cause: str) -> str:
        if not self.chosen_by:
            return f"pyvisa-py cannot be loaded ({cause}); install serial-hil again"
        return (
            f"the VISA library {self.spec}, from {self.chosen_by}, cannot be loaded ({cause}); install it with the "
            f"same number of bits as Python, correct {self.chosen_by}, or set visa_library: py"
        )


def library_of(supply: Supply) -> Library:
    if spec := (supply.visa_library or "").strip():
        # YAML takes an @ only in quotes.
        return Library(f"@{spec.lower()}" if spec.isalpha() else spec, "visa_library")
    # A vendor's library has its own numbers for serial ports, so the variable could lead to another instrument.
    if (spec := os.environ.get(_VARIABLE, "").strip()) and not parse_resource(supply.resource or "").is_bare_port:
        return Library(spec, _VARIABLE)
    return Library(_PYVISA_PY)


def what_is_missing(supply: Supply) -> str | None:
    """Looks for files and loads none: pyvisa-py walks the USB as soon as it is imported."""
    library, resource = library_of(supply), parse_resource(supply.resource or "")
    if not library.is_pyvisa_py:
        return library.unloadable(cause) if (cause := _missing_library(library.spec)) else None
    match resource.kind:
        case Kind.USB if not find_spec("usb"):
            return f"a USB resource needs PyUSB, which is not installed; {_USB_EXTRA}, or {_VENDORS}"
        case Kind.USB if not (find_spec("libusb_package") or any(map(find_library, ("usb-1.0", "libusb-1.0", "usb")))):
            return f"PyUSB needs libusb, which is not installed; {_USB_EXTRA}, or {_VENDORS}"
        case Kind.GPIB if not (find_spec("gpib_ctypes") or find_spec("gpib")):
            return (
                "a GPIB resource needs gpib-ctypes or linux-gpib, and neither is installed; install the adapter's "
                f"driver and run pip install gpib-ctypes, or {_VENDORS}"
            )
        case Kind.SERIAL if os.path.exists(resource.canonical):  # noqa: PTH110
            may_use = os.access(resource.canonical, os.R_OK | os.W_OK)
            return None if may_use else f"this user may not open {resource.canonical}; {_DIALOUT}"
        case Kind.OTHER if resource.name.upper().startswith("VICP"):
            return None if find_spec("pyvicp") else "a VICP resource needs PyVICP; run pip install pyvicp"
        case Kind.OTHER if re.match("(?i)PXI|VXI|GPIB-VXI|visa://", resource.name):
            return f"pyvisa-py cannot open {resource.name}; {_VENDORS}"
        case Kind.OTHER | Kind.ALIAS if not re.match(r"(?i)USB\d*::\w+::\w+(::INSTR)?$", resource.name):
            return (
                f"{resource.name} is neither a serial port nor a VISA resource of a supply; write it as COM3, "
                "/dev/ttyUSB0, TCPIP::HOST::PORT::SOCKET, USB0::MAKER::MODEL::SERIAL::INSTR or GPIB0::5::INSTR. "
                f"For an alias, {_VENDORS}"
            )
    return None


def cure_for_opening(resource: Resource, library: Library, error: Exception) -> str | None:
    """From the words in which pyvisa-py, PyUSB and pyserial refuse."""
    text = str(error).lower()
    if resource.kind is Kind.SERIAL and ("busy" in text or "access is denied" in text):
        return "close the program that holds the port"
    if resource.kind is Kind.SERIAL and "permission" in text:
        return _DIALOUT
    if not library.is_pyvisa_py:
        return None
    if resource.kind is Kind.GPIB and "install" in text:
        return f"install the GPIB adapter's driver, or {_VENDORS}"
    if resource.kind is not Kind.USB:
        return None
    if "backend" in text:
        return f"libusb does not start; {_USB_EXTRA}, or {_VENDORS}"
    if "busy" in text:
        return "close the program that holds it"
    if ON_WINDOWS:
        access = f"libusb needs the WinUSB driver on it; where a vendor's VISA owns it, {_VENDORS}"
    else:
        maker, model = (each[2:].lower() for each in resource.canonical.split("::")[1:3])
        rule = (
            f'SUBSYSTEM=="usb", ATTR{{idVendor}}=="{maker}", ATTR{{idProduct}}=="{model}", MODE="0660", GROUP="dialout"'
        )
        access = f"this user needs permission for it: put {rule} into /etc/udev/rules.d/60-supply.rules and replug it"
    # Without access its serial number cannot be read, so it may also count as not found.
    is_denied = any(words in text for words in ("access denied", "permission", "not supported"))
    return access if is_denied else f"check that it is on and plugged in, and its resource. If so, {access}"


def _missing_library(spec: str) -> str | None:
    file, _, backend = spec.rpartition("@") if "@" in spec else (spec, "", "ivi")
    if backend != "ivi":
        is_there = backend.isidentifier() and find_spec(f"pyvisa_{backend}")
        return None if is_there else f"the package pyvisa-{backend} is not installed"
    if file:
        # A name without a folder is looked up by the system.
        return "there is no such file" if Path(file).name != file and not os.path.exists(file) else None  # noqa: PTH110
    from pyvisa.ctwrapper.highlevel import IVIVisaLibrary

    return None if IVIVisaLibrary.get_library_paths() else "neither NI-VISA nor another vendor's is installed"
