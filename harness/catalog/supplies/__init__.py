"""The SCPI dialects. Each module here lists its own in `DIALECTS`."""

from collections.abc import Mapping
from functools import cache

from harness.catalog.discovery import gather
from harness.catalog.scpi import Dialect


@cache
def dialects() -> Mapping[str, Dialect]:
    return {dialect.name: dialect for dialect in gather(__name__, "DIALECTS")}
