"""The fixtures. A test that takes one of a port runs once for each such port of the testbed."""

from collections.abc import Callable

import pytest

from harness.catalog.hardware import Mode
from harness.drivers.driver import Driver
from harness.drivers.rack import Rack
from harness.testbed.endpoints import Endpoint

RACK = pytest.StashKey[Rack]()

# Which ports each fixture stands for.
PORTS: dict[str, Callable[[Endpoint], object]] = {
    "slave": lambda port: port.port.mode is Mode.MODBUS_SLAVE,
    "plc": lambda port: port.port.mode is Mode.HOST_LINK,
    "controller": lambda port: port.port.mode is Mode.MODBUS_SLAVE and port.profile.parameters,
}


@pytest.fixture
def rack(request: pytest.FixtureRequest, endpoint: Endpoint) -> Rack:
    """Power, and the drivers of the other ports in the rig."""
    return request.config.stash[RACK]


@pytest.fixture
def slave(request: pytest.FixtureRequest, endpoint: Endpoint) -> Driver:
    """A Modbus slave that is powered and answers. What the test writes is put back."""
    return request.config.stash[RACK].ready(endpoint)


@pytest.fixture
def controller(request: pytest.FixtureRequest, endpoint: Endpoint) -> Driver:
    """A temperature controller, with its parameters by name."""
    return request.config.stash[RACK].ready(endpoint)


@pytest.fixture
def plc(request: pytest.FixtureRequest, endpoint: Endpoint) -> Driver:
    """A KV PLC through its host link port."""
    return request.config.stash[RACK].ready(endpoint)
