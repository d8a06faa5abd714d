"""What only `hil run` loads: it finds the bundled suites from any folder."""

from pathlib import Path

import pytest

from harness import shipped


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config, args: list[str]) -> None:
    # This early, or pytest would take the present folder for the tests and load its conftest.py.
    paths: list[str] = early_config.known_args_namespace.file_or_dir
    if not paths:
        paths.append(str(shipped.SUITES))
        args.append(paths[0])
    for place, given in enumerate(paths):
        path = Path(given.partition("::")[0])
        if path.parts[:1] == (shipped.SUITES.name,) and not path.exists():
            paths[place] = args[args.index(given)] = str(shipped.ROOT / given)
