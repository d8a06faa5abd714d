"""Any supply that keeps to the SCPI standard's own commands."""

from harness.catalog.scpi import Dialect

DIALECTS = (Dialect("generic"),)
