"""A slave's serial port: finds the frames in what it hears, and answers those that are its own."""

from contextlib import suppress

from harness.protocols.framing import FRAMERS, Encoding, frame_silence
from harness.protocols.modbus import BROADCAST, MAX_PDU, Function, Malformed
from harness.sim.bus import SimulatedBus
from harness.sim.device import SimulatedDevice, SimulatedPort
from harness.sim.modbus_slave import SlaveLogic
from harness.testbed.endpoints import Endpoint

_ASCII_TIMEOUT = 1.0  # Modbus serial line guide, 2.5.2.1
_BROADCASTABLE = (0x05, 0x06, 0x0F, 0x10, 0x16)


class ModbusPort(SimulatedPort):
    def __init__(self, device: SimulatedDevice, endpoint: Endpoint, bus: SimulatedBus, logic: SlaveLogic) -> None:
        super().__init__(device, endpoint, bus)
        self.logic = logic
        self.station = endpoint.station
        self.framer = FRAMERS[endpoint.port.encoding]
        self.timeouts = endpoint.profile.timeouts
        self.silence = frame_silence(endpoint.bus.baud or 1, endpoint.bus.character_bits)
        self._is_ascii = endpoint.port.encoding is Encoding.ASCII
        self._buffer = b""
        self._heard_at = 0.0
        self.send_delay = 0.0

    def reset(self) -> None:
        self._buffer, self.deaf_until = b"", 0.0
        self.logic.reset()

    def take_in(self, data: bytes) -> None:
        self._buffer += data
        self._heard_at = heard_at = self.timeline.time
        if self._is_ascii:
            *lines, self._buffer = self._buffer.split(b"\n")
            for line in lines:
                with suppress(Malformed):
                    self.receive(*self.framer.decode(line[line.rfind(b":") :] + b"\n"))
        else:
            try:
                station, pdu = self.framer.decode(self._buffer)
            except Malformed:
                pass
            else:
                self._buffer = b""
                self.receive(station, pdu)
        if self._buffer:
            gap = self.timeouts.inter_character if self.timeouts else _ASCII_TIMEOUT if self._is_ascii else self.silence
            self.device.later(heard_at + gap, lambda: self._give_up(heard_at))

    def receive(self, station: int, pdu: bytes) -> None:
        profile = self.logic.profile
        if len(pdu) > MAX_PDU and self.device.choose((False, True)):
            self.discard(b"")
        elif station == self.station:
            self.answer(pdu)
        elif station == BROADCAST and pdu[0] in _BROADCASTABLE and self.device.choose(profile.obeys_broadcast):
            self.logic.respond(pdu)

    def answer(self, pdu: bytes) -> None:
        delay = max(self.reply_delay, self.silence) + self.send_delay
        frame = self.frame(self.logic.respond(pdu))
        if self.timeouts and (pdu[0] == Function.DIAGNOSTICS or pdu[0] not in self.logic.functions):
            self.deaf_until = self.timeline.time + delay + self.timeouts.inter_character
        self.transmit(frame, delay)

    def frame(self, reply: bytes) -> bytes:
        return self.framer.encode(self.station or 0, reply)

    def discard(self, damaged: bytes) -> None:
        if self.timeouts:
            self.deaf_until = self.timeline.time + self.timeouts.master

    def _give_up(self, heard_at: float) -> None:
        if self._buffer and heard_at == self._heard_at and not self.bus.is_arriving(self.tap):
            damaged, self._buffer = self._buffer, b""
            self.discard(damaged)
