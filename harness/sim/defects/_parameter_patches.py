"""Where the defects of a KCE's parameters and a model file's registers fit, and the patches that they share."""

from collections.abc import Callable
from typing import Any

from harness.catalog._valid_values import is_valid, just_outside
from harness.catalog.memory import Hazard
from harness.catalog.modbus import Access, Parameter
from harness.catalog.models.kce import KCE
from harness.protocols.modbus import Function
from harness.sim.defects._model_file_fits import changeable
from harness.sim.defects._slave_patches import of_family
from harness.sim.defects.defect import Fits, Patch, Sound, around
from harness.testbed.endpoints import Endpoint

kce = of_family(KCE)


def can_change(condition: Callable[[Parameter], object]) -> Fits:
    return lambda port: any(map(condition, changeable(port)))


def kce_allowing(*hazards: Hazard) -> Fits:
    return lambda port: kce(port) and port.permissions.allows(*hazards)


programmed = kce_allowing(Hazard.SETTINGS, Hazard.OUTPUTS, Hazard.MODE)


def _during(is_it: Callable[[bytes], object], method: str, instead: Callable[..., Any]) -> Patch:
    """Replaces a method of the logic, only while it responds to such a request."""

    def patch(port: Any) -> None:
        requests = [b"\0"]
        around(port.logic, "respond", lambda sound, pdu: requests.__setitem__(0, pdu) or sound(pdu))
        around(port.logic, method, lambda sound, *it: instead(port, sound, *it) if is_it(requests[0]) else sound(*it))

    return patch


def in_blocks(method: str, instead: Callable[..., Any]) -> Patch:
    return _during(lambda pdu: pdu[0] == Function.WRITE_REGISTERS, method, instead)


def bounded_parameters(port: Endpoint) -> list[Parameter]:
    return [each for each in changeable(port) if just_outside(each)]


def keeps_refused(port: Any, kept: dict[Parameter, list[int]]) -> None:
    """`kept` gets each wrong value, until a sound one replaces it."""

    def check(sound: Sound, parameter: Parameter, words: list[int]) -> object:
        kept.pop(parameter, None)
        if parameter.access is Access.READ_WRITE and not is_valid(parameter, parameter.decode(words)):
            kept[parameter] = words
        return sound(parameter, words)

    around(port.logic, "check_setting", check)
