"""Puts the ports that no suite can exercise into the report."""

from harness.catalog.hardware import Mode
from harness.checks import only
from harness.errors import CannotRun


@only(lambda port: port.port.mode not in (Mode.MODBUS_SLAVE, Mode.HOST_LINK))
def test_mode(endpoint):
    raise CannotRun(f"no suite exercises {endpoint.port.mode}")
