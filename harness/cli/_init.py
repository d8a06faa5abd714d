"""`hil init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from harness._files import ON_WINDOWS
from harness.cli._common import say
from harness.tools._project import CHECK, MODEL, RECIPE, TESTBED, start_project

_PURPOSES = {
    TESTBED: "which device is on which converter",
    MODEL: "the registers of a made-up meter",
    CHECK: "a check of your own",
    RECIPE: "a nightly run in GitLab CI",
}
_NEXT_STEPS = f"""\
  hil run --testbed {TESTBED} --simulate          # the suites and your own check, on the simulator
  pytest checks --testbed {TESTBED} --simulate    # your own check alone

Then for your own device:
  hil import LIST.csv --out models/NAME.yaml       # drafts a model file from its register list
  hil ports                                        # then set port, baud, framing, model and station in {TESTBED}
  hil doctor {TESTBED}                            # only reads, and says what to change
  hil run --testbed {TESTBED} --plan              # what a run would write and switch
  hil run --testbed {TESTBED}"""


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="[FOLDER]", help="By default this one.", show_default=False)
    ] = Path(),
) -> None:
    """Start a bench project: a testbed, a model file, a check and a CI recipe. It overwrites nothing."""
    written = start_project(folder)
    for name, is_new in written.items():
        say(f"wrote {folder / name}: {_PURPOSES[name]}" if is_new else f"kept  {folder / name}: it was there already")
    if not written[TESTBED] and written[CHECK]:
        say(f'Your {TESTBED} is unchanged: hil run includes {CHECK} if it has the line "checks: checks".')
    say("\nTry it, with no hardware:")
    if not folder.samefile(Path()):
        place = str(folder.absolute() if str(folder).startswith("-") else folder)
        say(f'  cd "{place}"' if ON_WINDOWS else f"  cd {shlex.quote(place)}")
    say(_NEXT_STEPS)
