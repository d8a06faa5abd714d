"""A KV Nano's port in non-procedure mode."""

from dataclasses import astuple

from harness.catalog.kv_control import Framing, NonProcedure
from harness.drivers.stream import StreamPort
from harness.drivers.witness import Between
from harness.protocols.storage import marker


class FreePort(StreamPort):
    registers = NonProcedure
    framing = Framing()

    def open(self, **settings: int) -> None:
        """Takes the fields of `Framing`."""
        self.enable(Framing(**settings))
        self.panel.wait_for(NonProcedure.READY, 1, "after it was enabled")
        with self.panel.requesting(NonProcedure.CLEARING):  # of what came before; a check of its own judges this
            pass

    def enable(self, framing: Framing) -> None:
        self.close()
        self.framing, self.word_unit = framing, framing.word_unit
        self.panel.set(NonProcedure.FORMAT, astuple(framing))
        self.panel.set(NonProcedure.ENABLE, 1)

    def close(self) -> None:
        for relay in (NonProcedure.ENABLE, NonProcedure.SEND, NonProcedure.TAKEN, NonProcedure.DEFAULTS):
            self.panel.set(relay, 0)
        self.panel.wait_for(NonProcedure.READY, 0, "after it was disabled")
        self.start_afresh()

    def framed(self, data: bytes) -> bytes:
        return marker(self.framing.receive_header) + data + marker(self.framing.receive_delimiter)

    def request_sending(self, data: bytes) -> Between:
        """Has it send `data`, and leaves the request ON. Returns when the last byte left."""
        self.load(data)
        self.prompted_at = self.clock.now()
        self.panel.set(NonProcedure.SEND, 1)
        frame = marker(self.framing.send_header) + data + marker(self.framing.send_delimiter)
        self.expect_sent([frame], f"{len(data)} bytes of data")
        return self.last_heard

    def transmit(self, data: bytes) -> None:
        """The whole handshake of normal mode."""
        self.panel.expect(NonProcedure.SENT, 0, "before a send request")
        self.request_sending(data)
        self.panel.wait_for(NonProcedure.SENT, 1, "after it had sent")
        self.panel.set(NonProcedure.SEND, 0)
        self.panel.wait_for(NonProcedure.SENT, 0, "after the send request fell")

    def acknowledge(self) -> None:
        responding = self.framing.mode == NonProcedure.RESPONSE
        self.panel.set(*((NonProcedure.SEND, 0) if responding else (NonProcedure.TAKEN, 1)))
        self.panel.wait_for(NonProcedure.RECEIVED, 0, "after the data was taken")
        if not responding:
            self.panel.set(NonProcedure.TAKEN, 0)
