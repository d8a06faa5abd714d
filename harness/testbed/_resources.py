"""The spellings of a programmable supply's `resource`."""

import os
import re
from dataclasses import dataclass
from enum import Enum, auto

from harness._files import ON_WINDOWS

_COM = r"(?i)(?:\\\\\.\\)?COM(\d+):?"
_NUMBER = r"(0x[0-9a-f]+|\d+)"


class Kind(Enum):
    SERIAL = auto()
    SOCKET = auto()
    LAN = auto()  # VXI-11 or HiSLIP
    USB = auto()
    GPIB = auto()
    OTHER = auto()  # another interface that VISA knows
    ALIAS = auto()  # a name that only a vendor's library can look up


@dataclass(frozen=True)
class Resource:
    kind: Kind
    name: str  # for VISA
    canonical: str  # the same for each spelling; of a serial resource, its port
    is_bare_port: bool = False

    @property
    def is_stream(self) -> bool:
        """Whether it may end at an RS-232 connector, as a serial server's socket does."""
        return self.kind in (Kind.SERIAL, Kind.SOCKET)


def parse_resource(text: str) -> Resource:
    text = text.strip()
    if found := re.fullmatch(r"(?i)socket://([^/]+):(\d+)/?", text):
        text = f"TCPIP::{found[1]}::{found[2]}::SOCKET"
    if re.fullmatch(_COM, text) or text.startswith(("/", "./", "../")):
        port = _port(text)
        # pyvisa-py puts COM before the number on Windows. Elsewhere a number alone would name a file.
        board = port.removeprefix("COM") if ON_WINDOWS else port
        return Resource(Kind.SERIAL, f"ASRL{board}::INSTR", port, is_bare_port=True)
    if found := re.fullmatch(r"(?i)ASRL(.+?)(::INSTR)?", text):
        port = _port(f"COM{found[1]}" if found[1].isdecimal() else found[1])
        is_com = ON_WINDOWS and port.startswith("COM")
        return Resource(Kind.SERIAL, f"ASRL{port[3:] if is_com else found[1]}::INSTR", port)
    if found := re.fullmatch(r"(?i)TCPIP\d*::(.+)::(\d+)::SOCKET", text):
        return Resource(Kind.SOCKET, text, f"socket://{found[1].lower()}:{found[2]}")
    if found := re.fullmatch(r"(?i)TCPIP\d*::(.+?)(::inst0)?(::INSTR)?", text):
        return Resource(Kind.LAN, text, f"TCPIP::{found[1].lower()}::INSTR")
    if found := re.fullmatch(rf"(?i)USB\d*::{_NUMBER}::{_NUMBER}::([^:]+)(::\d+)?(::INSTR|::RAW)?", text):
        maker, model = (int(each, 16 if "x" in each.lower() else 10) for each in found.group(1, 2))
        return Resource(Kind.USB, text, f"USB0::0x{maker:04X}::0x{model:04X}::{found[3]}::INSTR")
    if found := re.fullmatch(r"(?i)GPIB(\d*)::(\d+(?:::\d+)?)(::INSTR)?", text):
        return Resource(Kind.GPIB, text, f"GPIB{found[1] or 0}::{found[2]}::INSTR")
    return Resource(Kind.OTHER if "::" in text else Kind.ALIAS, text, text)


def port_behind(port: str) -> str:
    """One name for a serial port, whichever spelling or link leads to it."""
    if "://" in port:
        return port.lower()
    return _port(port) if re.fullmatch(_COM, port) or "\0" in port else os.path.realpath(port)


def _port(text: str) -> str:
    return f"COM{found[1]}" if (found := re.fullmatch(_COM, text)) else text
