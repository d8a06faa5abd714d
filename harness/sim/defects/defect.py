"""What a defect is, and the means to write one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from harness.testbed.endpoints import Endpoint

Fits = Callable[[Endpoint], object]
Sound = Callable[..., Any]  # a method as it was before the patch
Patch = Callable[[Any], object]  # takes the simulated port


@dataclass(frozen=True)
class Defect:
    name: str
    summary: str
    fits: Fits
    apply: Patch


def around(target: object, method: str, replacement: Callable[..., Any]) -> None:
    """Replaces one object's method. The replacement gets the sound method as its first argument."""
    setattr(target, method, partial(replacement, getattr(target, method)))


def _part(port: object, path: str) -> tuple[Any, str]:
    *owners, name = path.split(".")
    for owner in owners:
        port = getattr(port, owner)
    return port, name


def wraps(path: str, replacement: Callable[..., Any]) -> Patch:
    """`path` leads from the port to a method. The replacement gets the port, the sound method and its arguments."""
    return lambda port: around(*_part(port, path), partial(replacement, port))


def changes(path: str, change: Callable[[Any], Any]) -> Patch:
    """`path` leads from the port to an attribute, which gets what `change` makes of it."""

    def patch(port: object) -> None:
        owner, name = _part(port, path)
        setattr(owner, name, change(getattr(owner, name)))

    return patch


def swapped(data: bytes) -> bytes:
    return b"".join(data[at : at + 2][::-1] for at in range(0, len(data), 2))
