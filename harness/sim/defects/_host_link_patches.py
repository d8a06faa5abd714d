"""Where host link defects fit, and the kinds of patch that they share."""

from dataclasses import replace
from typing import Any

from harness.catalog.hardware import Mode
from harness.catalog.host_link import Place
from harness.catalog.models.kv_cpu import KV_CPU
from harness.catalog.models.kv_nano import KV_NANO
from harness.sim.defects import host_link
from harness.sim.defects.defect import Fits, Patch, Sound, wraps

any_link = host_link._any
banked = host_link._banked
ethernet_link = host_link._ethernet
hears = host_link._hears
linked = host_link._linked
numbered = host_link._numbered
renders = host_link._renders
runnable = host_link._runnable
serial_link = host_link._serial
time_field = host_link._time_field
timed = host_link._timed


def _of(family: str) -> Fits:
    return lambda port: port.port.mode is Mode.HOST_LINK and port.model.family == family


nano = _of(KV_NANO)
cpu = _of(KV_CPU)


def names_other(wrong: str, meant: str, command: str | None = None) -> Patch:
    def locate(port: Any, sound: Sound, name: str, text: str) -> Place:
        place: Place = sound(name, text)
        if place.operand.name == meant and command in (None, name):
            return replace(place, operand=port.logic.profile.operands[wrong])
        return place

    return wraps("logic.locate", locate)
