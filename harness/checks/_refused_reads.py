"""Requests that any Modbus slave refuses, and that change nothing even if it does not."""

from contextlib import suppress

from harness.catalog.modbus import Permitted
from harness.checks._reads import probe_width
from harness.checks.modbus_cases import any_read, unmapped
from harness.drivers.modbus._slave import ModbusSlave
from harness.errors import CannotRun
from harness.protocols.modbus import Outcome, Read


def refused_reads(slave: ModbusSlave) -> list[tuple[Read, Permitted]]:
    """Reads that must be refused, each for another cause, with the answers permitted."""
    read = any_read(slave)
    found = [(Read(read.table, read.address, 0), slave.profile.bad_count)]
    with suppress(CannotRun):
        nowhere = Read(read.table, unmapped(slave, read.table), probe_width(slave, read.table))
        found.append((nowhere, (Outcome.ILLEGAL_ADDRESS,)))
    return found
