"""Conditions, cases and requests that several Modbus suites draw from the catalog."""

from collections.abc import Callable, Sequence

from harness.catalog._valid_values import is_plain
from harness.catalog.modbus import Area
from harness.checks._reads import probe_width, unmapped_place
from harness.drivers.modbus._slave import ModbusSlave
from harness.errors import CannotRun
from harness.protocols.modbus import Function, MaskWrite, Read, ReadWrite, Request, Span, Table, WriteMany, WriteOne
from harness.testbed.endpoints import Endpoint

WRITES = {
    Function.WRITE_COIL: Table.COILS,
    Function.WRITE_REGISTER: Table.HOLDING,
    Function.WRITE_COILS: Table.COILS,
    Function.WRITE_REGISTERS: Table.HOLDING,
    Function.MASK_WRITE: Table.HOLDING,
    Function.READ_WRITE: Table.HOLDING,
}
BLOCK_WRITES = (Function.WRITE_COILS, Function.WRITE_REGISTERS, Function.READ_WRITE)


def has(function: int) -> Callable[[Endpoint], bool]:
    return lambda port: function in port.profile.functions


def plain_memory(port: Endpoint) -> bool:
    """Whether it is a PLC, whose registers take any value, or a model file gives it such registers."""
    if registers := port.profile.registers:
        return any(map(is_plain, registers.parameters))
    return port.profile.parameters is None


def functions(*among: int) -> Callable[[Endpoint], dict[str, int]]:
    return lambda port: {f"{code:02X}H": code for code in among if code in port.profile.functions}


def tables(port: Endpoint) -> dict[str, Table]:
    return {table.replace("_", "-"): table for table in Table if port.profile.areas_of(table)}


def writable_tables(port: Endpoint) -> dict[str, Table]:
    written = {WRITES[function] for function in WRITES if function in port.profile.functions}
    return {name: table for name, table in tables(port).items() if table in written and plain_memory(port)}


def areas(port: Endpoint) -> dict[str, Area]:
    return {
        f"{name}/{area.name}": area for name, table in tables(port).items() for area in port.profile.areas_of(table)
    }


def writable_areas(port: Endpoint) -> dict[str, Area]:
    found = () if port.profile.registers else areas(port).items()  # whose own checks write each of them
    return {name: area for name, area in found if area.table.writable and area.addresses_of(area.kind.scratch)}


def largest_area(slave: ModbusSlave, table: Table) -> Area:
    return max(slave.profile.areas_of(table), key=lambda area: len(area.addresses))


def any_read(slave: ModbusSlave) -> Read:
    """A read that the slave must accept."""
    if not slave.profile.areas:
        raise CannotRun(f"needs a register of {slave.endpoint.device_name} that can be read")
    return slave.profile.plainest_read


def unmapped(slave: ModbusSlave, table: Table) -> int:
    """An address far from any that is mapped. If it can, one whose low byte is no address that must not be written."""
    profile, first = slave.profile, None
    if profile.registers:
        return unmapped_place(slave, table, probe_width(slave, table))
    for address in (60000, *range(0xFFFE, 0, -61)):
        if all(profile.is_unmapped(table, address + offset) for offset in (-1, 0, 1)):
            if not table.writable or slave.keeper.may_write(Span(table, address & 0xFF, 1)):
                return address
            first = first or address
    if first:
        return first
    raise CannotRun(f"needs a map that is known to leave an address of {table} unused")


def write_request(function: int, address: int, values: Sequence[int]) -> Request:
    """Stores `values` by any function that writes. Those that take one value take the first."""
    table = WRITES[Function(function)]
    if function == Function.MASK_WRITE:
        return MaskWrite(address, 0, values[0])
    if function not in BLOCK_WRITES:
        return WriteOne.of(table, address, values[0])
    return block_request(function, WriteMany.of(table, address, values))


def block_request(function: int, write: WriteMany) -> Request:
    return ReadWrite(Read(write.table, write.address), write) if function == Function.READ_WRITE else write
