"""A pytest plugin that leaves a rig alone once a check of it has failed."""

import pytest

from harness.plugin.selection import CHECK


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop(session):
    caught = set()
    for item in session.items:
        check = item.stash[CHECK]
        if check.device not in caught:
            item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
            if check.outcome == "failed":
                caught.add(check.device)
    return True
