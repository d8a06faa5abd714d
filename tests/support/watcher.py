"""A pytest plugin that notes, in watched.json, which simulated cells a run ever changed and which it left changed."""

import json
from pathlib import Path

import pytest

from harness.plugin.fixtures import RACK
from harness.sim.rack import SimulatedRack
from harness.testbed.loading import load

_touched = set()


def state(rack, like):
    """Each run of cells, by device and kind, that the rack `like` has used."""
    found = {}
    for name, device in rack.devices.items():
        found |= {(name, kind): device.cells(kind) for kind in list(like.devices[name]._cells)}
        found[name, "bank"] = getattr(device, "bank", 0)
        for port in device.ports:
            found |= {
                (name, key[0], key[1]): value for key, value in getattr(getattr(port, "logic", 0), "values", {}).items()
            }
        found[name, "running"], found[name, "powered"] = device.running, device.powered
    return found


def differences(now, before):
    for key, value in now.items():
        if value != before[key]:
            name, kind = key[:2]
            if isinstance(kind, str):
                yield f"{name} {kind}"
            else:
                yield from (f"{name} {kind.cell_name(at)}" for at in kind.cells if value[at] != before[key][at])


def pytest_sessionstart(session):
    global _rack, _before
    rack = session.config.stash[RACK]
    _rack, _before = rack.bench.equipment.rack, SimulatedRack(load(Path(session.config.option.hil_testbed)))
    end_check = rack.end_check

    def look_first():
        if rack.bench.undo.entries and not any(
            each.model.host_link and each.ports[0].endpoint.port.mode == "host-link" for each in _rack.devices.values()
        ):
            _touched.update(differences(state(_rack, _rack), state(_before, _rack)))
        return end_check()

    rack.end_check = look_first


@pytest.hookimpl(trylast=True)
def pytest_unconfigure(config):
    watched = {"touched": sorted(_touched), "left": sorted(differences(state(_rack, _rack), state(_before, _rack)))}
    Path(config.option.hil_out, "watched.json").write_text(json.dumps(watched))
