"""A pytest plugin that notes, in watched.json, which simulated cells a run ever changed and which it left changed."""

import json
from pathlib import Path

import pytest

from harness.plugin.fixtures import RACK
from harness.sim.rack import SimulatedRack
from harness.testbed.loading import load

_touched = set()


def state(rack):
    """Each run of cells by device and kind."""
    found = {}
    for name, device in rack.devices.items():
        found |= {(name, kind): device.cells(kind) for kind in device.model.memory.kinds}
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
    _rack, _before = rack.bench.equipment.rack, state(SimulatedRack(load(Path(session.config.option.hil_testbed))))
    end_check = rack.end_check

    def look_first():
        if rack.bench.undo.entries:
            _touched.update(differences(state(_rack), _before))
        return end_check()

    rack.end_check = look_first


@pytest.hookimpl(trylast=True)
def pytest_unconfigure(config):
    watched = {"touched": sorted(_touched), "left": sorted(differences(state(_rack), _before))}
    Path(config.option.hil_out, "watched.json").write_text(json.dumps(watched))
