"""A KV Nano's port in text mode."""

from harness.catalog.kv_control import Text
from harness.drivers.panel import SCAN_SECONDS
from harness.drivers.stream import StreamPort
from harness.protocols.storage import ETX, STX

_MOST_LEFTOVERS = 8


class TextPort(StreamPort):
    registers = Text

    def open(self, word_unit: int = 0) -> None:
        self.word_unit = word_unit
        self.close()
        self.panel.set(Text.BYTE_UNIT, int(not word_unit))
        self.panel.set(Text.ENABLE, 1)
        self.discard()

    def close(self) -> None:
        for relay in (Text.ENABLE, Text.SEND, Text.RECEIVED):
            self.panel.set(relay, 0)
        self.clock.sleep(SCAN_SECONDS)
        self.start_afresh()

    def discard(self) -> None:
        """Acknowledges whatever it still holds."""
        for _ in range(_MOST_LEFTOVERS):
            self.clock.sleep(SCAN_SECONDS)
            if not self.panel.get(Text.RECEIVED):
                return
            self.panel.set(Text.RECEIVED, 0)

    def framed(self, data: bytes) -> bytes:
        return STX + data + ETX

    def acknowledge(self) -> None:
        self.panel.set(Text.RECEIVED, 0)
        self.clock.sleep(SCAN_SECONDS)
