"""Assertions on the handshakes that several of the KV Nano's modes share."""

from harness.catalog.kv_control import Change
from harness.drivers.panel import Panel


def numbering(panel: Panel) -> Change:
    assert panel.controls.numbering
    return panel.controls.numbering


def renumber(panel: Panel, station: int) -> None:
    (setting,) = numbering(panel).settings
    panel.apply(numbering(panel), {setting: station})
    panel.expect(setting.applied, station, f"after it took station {station}")


def expect_number_refused(panel: Panel, station: int) -> None:
    """Requires the failed relay, and the old number afterwards."""
    change = numbering(panel)
    (setting,) = change.settings
    assert change.failed
    old, when = panel.get(setting.applied), f"after a request for station {station}"
    with panel.requesting(change, {setting: station}):
        panel.wait_for(change.failed, 1, when)
        panel.observe("station/done-relay-after-a-failure", ("OFF", "ON")[panel.get(change.done)])
    panel.expect(setting.applied, old, when)
