"""Finds the largest count that a slave takes, after it has refused one that it should take."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from harness.catalog.modbus import SlaveProfile
from harness.errors import CannotRun, DeviceFault
from harness.protocols.modbus import Malformed, Read, ReadWrite, Request, Span, WriteMany, decode_request, unpack_values


class TrueLimits:
    def __init__(self, profile: SlaveProfile, is_accepted: Callable[[Request], bool]) -> None:
        self.found: dict[int, int] = {}  # by function
        self._profile = profile
        self._is_accepted = is_accepted

    def find(self, refused: Request) -> int | None:
        """None unless the count is why. It writes only parts of the refused request, so nothing new."""
        try:
            request = decode_request(refused.pdu)
            block = request.write if isinstance(request, ReadWrite) else request
            if not isinstance(block, Read | WriteMany) or block.count > self._profile.limits[request.function]:
                return None
            area, registers = self._profile.area_at(block.table, block.address), self._profile.registers
            if registers and len(registers.within(Span(block.table, block.address, block.count))) < block.count:
                return None  # the search would split values
            if request.function not in self.found and area and area.step == 1 and block.count > 1:
                self._search(request, block)
        except (Malformed, DeviceFault, CannotRun, KeyError):
            return None
        limit = self.found.get(request.function)
        return limit if limit is not None and block.count > limit else None

    def _search(self, request: Request, block: Read | WriteMany) -> None:
        def takes(offset: int, count: int) -> bool:
            if isinstance(block, Read):
                return self._is_accepted(Read(block.table, block.address + offset, count))
            values = unpack_values(block.table, block.data, block.count)[offset : offset + count]
            write = WriteMany.of(block.table, block.address + offset, values)
            return self._is_accepted(replace(request, write=write) if isinstance(request, ReadWrite) else write)

        taken, refused = 1, block.count
        if not takes(0, 1):
            return
        while refused - taken > 1:
            middle = (taken + refused) // 2
            taken, refused = (middle, refused) if takes(0, middle) else (taken, middle)
        # Otherwise it was an address, one frame's bytes or bad luck that was refused.
        other_start = int(refused < block.count or (isinstance(block, Read) and self._may_read_one_more(block)))
        if takes(1, taken) and not takes(0, refused) and not takes(other_start, refused):
            self.found[request.function] = taken

    def _may_read_one_more(self, read: Read) -> bool:
        area = self._profile.area_at(read.table, read.address)
        return bool(area and read.address + read.count in area.addresses and not self._profile.registers)


def limits_line(limits: Mapping[int, int]) -> str:
    """A row of a failure, with what the device's `modbus` in the testbed should say."""
    return "  testbed   limits: {" + ", ".join(f"{code}: {limits[code]}" for code in sorted(limits)) + "}"
