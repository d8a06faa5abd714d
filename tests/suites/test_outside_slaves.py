"""The generic model against slaves that other people wrote. docs/generic.md rules on each check that fails."""

import pytest

from tests.support.benches import bench_of, bus, slave
from tests.support.outside import cable, needs_socat, outside_slave
from tests.support.processes import ROOT, run

BITS = {"pymodbus": "0-2511", "libmodbus": "0-2499"}


@needs_socat
@pytest.mark.parametrize("name", BITS)
def test_only_the_documented_deviations_fail(tmp_path, name):
    modbus = {
        "functions": [1, 2, 3, 4, 5, 6, 15, 16, 22, 23],
        "whole_map": True,
        "coils": BITS[name],
        "inputs": BITS[name],
    }
    modbus |= {"holding": "0-2499", "input_registers": "0-2499"}
    with cable(tmp_path) as (near, far), outside_slave(name, far, tmp_path):
        bench = bench_of({"field": bus(port=str(near))}, other=slave("generic", modbus=modbus, response_ms=400))
        ran = run(
            tmp_path, bench, options=("--no-html", "--waivers", ROOT / "docs" / "examples" / f"{name}-waivers.yaml")
        )
    assert ran.require_pass().data["counts"]["passed"] > 90
