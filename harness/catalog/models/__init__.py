"""The device models. Each module here lists its own in `MODELS`."""

from collections.abc import Mapping
from functools import cache

from harness.catalog.discovery import gather
from harness.catalog.hardware import Model


@cache
def models() -> Mapping[str, Model]:
    """Every model, under each upper-case name that a testbed may give it."""
    found: list[Model] = list(gather(__name__, "MODELS"))
    return {(model.name + variant).upper(): model for model in found for variant in ("", *model.variants)}
