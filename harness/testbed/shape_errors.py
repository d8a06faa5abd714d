"""Rewords pydantic's errors as cause and cure."""

import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from harness.testbed.problems import KeyPath, Problem, suggest
from harness.testbed.schema import FORMAT, Testbed

_QUOTED = "'([^']*)'"
_WANTED = {
    "int": "a whole number, in digits alone",
    "float": "a number, with a point for decimals and no unit",
    "finite": "a number",
    "bool": "on or off (or true or false)",
    "string": "one piece of text",
    "tuple": "a list, as in [a, b]",
    "list": "a list, with a dash before each entry",
    "dict": "keys with their values, indented below it",
    "model": "keys with their values, indented below it",
}


def path_of(error: ErrorDetails) -> KeyPath:
    return tuple(key for key in error["loc"] if key != "[key]")


def explain(error: ErrorDetails, path: KeyPath, root: type[BaseModel] = Testbed) -> Problem:
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    shown = "nothing" if given is None else given[:60] if isinstance(given, str) else "this"
    if kind == "missing":
        message = f"is missing; add format: {FORMAT}" if path == ("format",) else "is missing; add it"
    elif kind == "extra_forbidden":
        message = f"unknown key; {suggest(str(path[-1]).lower(), _keys_at(root, path[:-1]))}"
    elif kind == "enum":
        message = f"{shown} is not offered here; {suggest(shown.lower(), re.findall(_QUOTED, context['expected']))}"
    elif kind == "value_error":
        message = str(context["error"])
    elif kind == "too_short":
        message = "is empty; list at least one"
    elif wanted := _WANTED.get(kind.split("_")[0]):
        message = f"{shown} will not do; give {wanted}"
    else:
        message = f"{shown} is out of range; {error['msg'].replace('Input should', 'it must')}"
    return Problem(path, message)


def _keys_at(section: type[BaseModel], path: KeyPath) -> list[str]:
    keys = iter(path)
    for key in keys:
        annotation = section.model_fields[str(key)].annotation
        section = next(_sections_in(annotation))
        if getattr(annotation, "__origin__", None) in (dict, list):
            next(keys)  # the user's own name for the entry
    return [field.alias or name for name, field in section.model_fields.items()]


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)
