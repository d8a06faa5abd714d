"""The families and encodings that defects of a Modbus slave fit, and the patches that several subjects share."""

from collections.abc import Callable, Sequence

from harness.catalog.memory import Hazard
from harness.catalog.models.czk import CZK
from harness.catalog.models.generic import GENERIC
from harness.protocols.framing import Encoding
from harness.protocols.modbus import Table
from harness.sim.defects.defect import Fits, Patch, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, serves, slave, speaks
from harness.sim.ports._modbus_slave import ModbusPort

speaks_rtu = speaks(Encoding.RTU)
speaks_ascii = speaks(Encoding.ASCII)


def may_write(*functions: int, room: int = 1) -> Fits:
    """It serves these, and the testbed lets them be tried."""
    served = serves(*functions, room=room)
    return lambda port: served(port) and (port.permissions.allows(Hazard.OUTPUTS) or kv(port))


def of_family(family: str, condition: Fits = slave) -> Fits:
    return lambda port: port.model.family == family and condition(port)


def generic(*functions: int) -> Fits:
    return of_family(GENERIC, serves(*functions, room=16))


czk = of_family(CZK)


def at_boot(port: ModbusPort, forget: Callable[[], object]) -> None:
    around(port, "reset", lambda sound: (sound(), forget()))


def clears_below(table: Table, alignment: int) -> Patch:
    """A block is put together in aligned units that start out as zeros."""

    def store(_: ModbusPort, sound: Sound, written: Table, address: int, values: Sequence[int]) -> None:
        below = address % alignment if written is table and len(values) > 1 else 0
        sound(written, address - below, [0] * below + list(values))

    return wraps("logic.store", store)
