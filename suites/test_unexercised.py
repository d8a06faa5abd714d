"""Puts the ports that no suite can exercise into the report."""

from harness.catalog.hardware import Mode
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import only, source
from harness.errors import CannotRun


@source(KV_NANO_SERIAL, "7-4")
@only(lambda port: port.port.mode is Mode.KV_STUDIO)
def test_kv_studio_protocol(endpoint):
    """The KV STUDIO protocol is unpublished and was not exercised"""
    raise CannotRun("the KV STUDIO protocol is unpublished, so it was not exercised; the port's settings are valid")
