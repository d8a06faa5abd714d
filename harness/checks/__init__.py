"""What checks are written with."""

from harness.checks.declare import cases, only, source
from harness.checks.expect import expect, expect_exception, expect_silence, expect_values, unchanged
from harness.checks.scratch import distinct, inverted, scratch, scratch_register

__all__ = [
    "cases",
    "distinct",
    "expect",
    "expect_exception",
    "expect_silence",
    "expect_values",
    "inverted",
    "only",
    "scratch",
    "scratch_register",
    "source",
    "unchanged",
]
