"""The waits that slaves with timeouts of their own demand of everyone on their bus (KV Nano serial manual 10-5)."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from harness.catalog.modbus import SlaveProfile
from harness.protocols.modbus import (
    MAX_PDU,
    Function,
    Malformed,
    ReadWrite,
    WriteMany,
    byte_count,
    decode_request,
)

_MARGIN = 0.1
_LEAST_MARGIN = 0.03  # three of the ticks in which a KV Nano counts


def is_open_ended(profile: SlaveProfile, pdu: bytes) -> bool:
    """Whether the slave cannot tell from the request's own bytes where it ends."""
    return pdu[0] == Function.DIAGNOSTICS or pdu[0] not in profile.functions or is_misshapen(pdu)


@lru_cache(maxsize=8)  # asked of each request for every kind of slave that hears it
def is_misshapen(pdu: bytes) -> bool:
    try:
        request = decode_request(pdu)
    except Malformed:
        return True
    write = request.write if isinstance(request, ReadWrite) else request
    disagrees = isinstance(write, WriteMany) and len(write.data) != byte_count(write.table, write.count)
    return disagrees or len(pdu) > MAX_PDU


def distinct_pacers(profiles: Iterable[SlaveProfile]) -> list[SlaveProfile]:
    """One of each kind that demands waits."""
    return list({(each.timeouts, each.functions): each for each in profiles if each.timeouts}.values())


def wait_after(profiles: Sequence[SlaveProfile], pdu: bytes, *, sound: bool, answered: bool = False) -> float:
    """`sound`: the request was a whole frame, and what followed it was what it called for.

    A request that nobody answered counts as damaged, since a slave cannot tell where its transaction ended.
    `answered`: the wait counts from a reply that was heard, so a late host or network can only lengthen it.
    """
    waits = [0.0]
    for profile in profiles:
        if profile.timeouts and (not sound or len(pdu) > MAX_PDU):
            waits.append(profile.timeouts.inter_character + profile.timeouts.master + _MARGIN)
        elif profile.timeouts and is_open_ended(profile, pdu):
            gap = profile.timeouts.inter_character
            waits.append(gap + (min(_MARGIN, max(gap, _LEAST_MARGIN)) if answered else _MARGIN))
    return max(waits)
