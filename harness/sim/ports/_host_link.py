"""A host link port: gathers lines, and keeps the handshake."""

import re

from harness.protocols.host_link import BAD_COMMAND, CLOSED, COMMAND_END, OPENED, REPLY_END
from harness.sim.devices._device import SimulatedPort
from harness.sim.devices._host_link import HostLinkLogic
from harness.sim.devices._kv_plc import KvPlc
from harness.sim.line._bus import SimulatedBus
from harness.testbed.endpoints import Endpoint

_OPENING = re.compile("CR(?: ([0-9]{2}))?")
_LONGEST_LINE = 16384


class HostLinkPort(SimulatedPort):
    def __init__(self, device: KvPlc, endpoint: Endpoint, bus: SimulatedBus) -> None:
        super().__init__(device, endpoint, bus)
        self.logic = HostLinkLogic(device, endpoint)
        self.station = endpoint.station
        self.is_open = False
        self._buffer = b""

    def reset(self) -> None:
        self.is_open, self._buffer = False, b""
        self.logic.monitors.clear()

    def take_in(self, data: bytes) -> None:
        *lines, rest = (self._buffer + data).split(COMMAND_END)
        self._buffer = rest[:_LONGEST_LINE]
        for line in lines:
            if (reply := self.receive(line.decode("latin-1"))) is not None:
                self.transmit(self.frame(reply), self.reply_delay)

    def frame(self, reply: str) -> bytes:
        return reply.encode("latin-1") + REPLY_END

    def receive(self, line: str) -> str | None:
        command = line.removeprefix("\n")
        if not self.logic.profile.serial:
            return self.logic.respond(command)
        if opening := _OPENING.fullmatch(command):
            return self.open(opening[1])
        if not self.is_open:
            return BAD_COMMAND if self.station is None else None
        if command == "CQ":
            self.is_open = False
            return CLOSED
        return self.logic.respond(command)

    def open(self, number: str | None) -> str | None:
        self.is_open = self.station is None or number is None or int(number) == self.station
        if not self.is_open:
            return None
        return self.device.choose((OPENED, f"{OPENED} {number}" if number else OPENED))
