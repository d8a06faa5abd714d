"""`hil run`."""

from pathlib import Path
from typing import Annotated

import typer

from harness import shipped
from harness.cli.console import PytestArgs, Simulate, load_testbed, say, warn
from harness.errors import ExitCode


def run(
    pytest_args: PytestArgs = None,
    testbed: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bench. Without it, the bundled rack on the simulator.")
    ] = None,
    simulate: Simulate = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one in reports.")
    ] = None,
    html: Annotated[bool, typer.Option(" /--no-html", show_default=False, help="Leave out report.html.")] = True,
    jobs: Annotated[int, typer.Option(metavar="N", min=1, help="How many rigs run side by side.")] = 1,
) -> None:
    """Run the suites on a bench, and write a report."""
    import pytest

    from harness.plugin.launch import own_setup
    from harness.results.allure_report import write_report
    from harness.results.allure_tool import NoReport
    from harness.results.folder import RunFolder
    from harness.results.summary import summary, troubles

    simulate, testbed = simulate or testbed is None, testbed or shipped.BUNDLED_RACK
    loaded = load_testbed(testbed)
    folder = RunFolder(out) if out else RunFolder.fresh(Path("reports"), loaded.testbed.name)
    workers = min(jobs, len(set(loaded.layout.rigs.values())))
    arguments = [f"--testbed={testbed}", f"--hil-out={folder.path}", *["--simulate"] * simulate]
    arguments += ["-n", str(workers)] * (workers > 1)
    extra = pytest_args or []
    say(f"Testbed {loaded.testbed.name}" + (", SIMULATED" if simulate else f" ({testbed})"))
    status = pytest.main([*own_setup(), "--hil-progress", *arguments, *extra])
    if status == pytest.ExitCode.USAGE_ERROR:
        raise typer.Exit(ExitCode.USAGE)
    if {"--co", "--collect-only", "--collectonly", "-h", "--help", "--version", "-V"} & set(extra):
        raise typer.Exit(ExitCode.NO_VERDICT if status else ExitCode.PASSED)
    result = folder.read()
    say("\n" + "\n\n".join(filter(None, (troubles(result), summary(result)))))
    say(f"Results: {folder.path}")
    if html:
        try:
            write_report(folder, result, warn)
            say(f"Report:  {folder.report}")
        except NoReport as reason:
            warn(f"No report.html: {reason}. The results and the verdict stand.")
        except KeyboardInterrupt:
            warn("No report.html: interrupted. The results and the verdict stand.")
    raise typer.Exit(result.exit_code)
