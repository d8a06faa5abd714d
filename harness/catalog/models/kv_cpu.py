"""The larger Keyence KV CPUs, reached by host link over Ethernet."""

from harness.catalog.hardware import Connector, Interface, Mode, Model, ModeSpec, PortName
from harness.catalog.kv_memory import kv_memory
from harness.catalog.sources import KV_HOST_LINK, Source

KV_CPU = "KV CPU"

_COMMON = {"LR": "99915", "DM": "65534", "EM": "65534", "FM": "32767", "TM": "511", "Z": "12", "T": "3999", "C": "3999"}
_KV_5000 = _COMMON | {
    "R": "99915", "B": "3FFF", "MR": "99915", "CR": "3915", "VB": "3FFF", "ZF": "131071", "W": "3FFF",
    "CTH": "1", "CTC": "3", "AT": "7", "CM": "5999", "VM": "49999",
}  # fmt: skip
_KV_7000 = _COMMON | {
    "R": "199915", "B": "7FFF", "MR": "399915", "CR": "7915", "VB": "F9FF", "ZF": "524287", "W": "7FFF",
    "AT": "7", "CM": "5999", "VM": "50999",
}  # fmt: skip
_KV_8000 = _KV_7000 | {"CM": "7599", "VM": "589823"}


def _cpu(name: str, last_numbers: dict[str, str]) -> Model:
    ethernet = (Interface.ETHERNET,)
    return Model(
        name,
        KV_CPU,
        tuple(Connector(PortName.ETHERNET, adapter, ethernet) for adapter in (None, "KV-EP21V")),
        {Mode.HOST_LINK: ModeSpec(ethernet, (), (), Source(KV_HOST_LINK, "8-4"))},
        kv_memory(**last_numbers),
    )


MODELS = (
    _cpu("KV-3000", _KV_5000),
    _cpu("KV-5000", _KV_5000),
    _cpu("KV-5500", _KV_5000),
    _cpu("KV-7300", _KV_7000),
    _cpu("KV-7500", _KV_7000),
    _cpu("KV-8000", _KV_8000),
    _cpu("KV-8000A", _KV_8000),
)
