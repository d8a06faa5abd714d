"""Sets the plugin's parts up for one testbed."""

from functools import partial
from pathlib import Path

import pytest

from harness.drivers.rack import Rack
from harness.errors import InputError
from harness.plugin import fixtures
from harness.plugin.allure_results import AllureResults
from harness.plugin.opening import open_bench
from harness.plugin.progress import Progress
from harness.plugin.recording import Recording
from harness.plugin.running import Running
from harness.plugin.selection import Selection
from harness.results.folder import RunFolder
from harness.results.run import Run
from harness.testbed.loading import LoadedTestbed, load


def activate(config: pytest.Config) -> None:
    try:
        _activate(config, load(config.invocation_params.dir / config.option.hil_testbed))
    except InputError as error:
        raise pytest.UsageError(str(error)) from None


def _activate(config: pytest.Config, loaded: LoadedTestbed) -> None:
    option, plugins = config.option, config.pluginmanager
    folder = RunFolder(Path(config.invocation_params.dir, option.hil_out)) if option.hil_out else None
    if option.collectonly:
        folder = None
    bench = open_bench(
        loaded, simulate=option.hil_simulate, traffic=folder.traffic if folder else None, ask=partial(_ask, config)
    )
    config.stash[fixtures.RACK] = rack = Rack(bench)
    running = Running(rack)
    config.addinivalue_line("markers", "hil_case: the port and the case of a check; set by serial-hil")
    plugins.register(fixtures)
    plugins.register(Selection(loaded.layout))
    plugins.register(running, "hil-running")
    if folder:
        option.allure_report_dir, option.clean_alluredir = str(folder.allure_results), False
    if getattr(option, "allure_report_dir", None):
        plugins.register(AllureResults(running, simulated=option.hil_simulate))
    # Any other way of sharing out the checks would put two workers on one bus.
    if hasattr(config, "workerinput"):
        option.loadgroup = True
        return
    if getattr(option, "dist", "no") != "no":
        option.dist = "loadgroup"
    devices = {
        name: device.model + (f", firmware {device.firmware}" if device.firmware else "")
        for name, device in loaded.testbed.devices.items()
    }
    run = Run(testbed=loaded.testbed.name, simulated=option.hil_simulate, devices=devices)
    if folder:
        folder.begin(run)
    plugins.register(Recording(run, folder, running, loaded.warnings))
    if option.hil_progress and option.verbose < 0:
        plugins.register(Progress(config))


def _ask(config: pytest.Config, question: str) -> None:
    if hasattr(config, "workerinput"):
        raise EOFError
    capture = config.pluginmanager.get_plugin("capturemanager")
    if capture:
        capture.suspend_global_capture(in_=True)
    try:
        input(question)
    finally:
        if capture:
            capture.resume_global_capture()
