"""Keeps text from testbeds and devices from acting as anything but text."""

import html
import re


def visible(text: str) -> str:
    """Spells out the control characters that would steer a terminal or break XML."""
    if text.replace("\n", "").isprintable():
        return text
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)


def markdown(text: str) -> str:
    """For one line or one cell of a table."""
    escaped = re.sub(r"([\\`*_\[\]|~#!$@:])", r"\\\1", visible(text).replace("\n", " "))
    return html.escape(escaped, quote=False).replace("www.", "www\\.")
