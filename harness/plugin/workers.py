"""What the controller of several workers does for them."""

import os
import signal
from contextlib import suppress
from typing import Any

import pytest


class Workers:
    def __init__(self) -> None:
        self._pids: dict[object, int] = {}

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodeready(self, node: Any) -> None:
        self._pids[node] = node.gateway._rinfo().pid

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        self._pids.pop(node, None)

    def pytest_keyboard_interrupt(self) -> None:
        """xdist would let each finish the checks that it has been given, which is its whole rig."""
        for pid in self._pids.values():
            with suppress(OSError):
                os.kill(pid, signal.SIGTERM)
