import pytest


def pytest_collect_file(parent: pytest.Collector) -> None:
    if not parent.config.getoption("hil_testbed", None):
        raise pytest.UsageError("the suites need a bench: add --testbed FILE, and --simulate to run without hardware")
