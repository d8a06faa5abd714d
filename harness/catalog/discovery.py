"""Finds tables by folder, so that a new model or dialect is one new file."""

import importlib
import pkgutil
from collections.abc import Iterator
from typing import Any


def gather(package: str, attribute: str) -> Iterator[Any]:
    """The items of the tuple called `attribute` in each module of `package`."""
    for found in pkgutil.iter_modules(importlib.import_module(package).__path__):
        yield from getattr(importlib.import_module(f"{package}.{found.name}"), attribute, ())
