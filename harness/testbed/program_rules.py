"""What a PLC's program can be declared to hold."""

from collections.abc import Iterator

from harness.catalog.hardware import Model
from harness.catalog.host_link import COMMENT_LENGTH, PROGRAMMED, HostLinkProfile
from harness.catalog.models.czk import CZK
from harness.testbed.problems import KeyPath, Problem, either
from harness.testbed.schema import Program


def program_problems(path: KeyPath, program: Program, model: Model) -> Iterator[Problem]:
    profile = next(iter(model.host_link.values()), None)
    helper = {"master_helper"}
    read = set(Program.model_fields) - helper if profile else helper if model.family == CZK else set()
    for key in sorted(program.model_fields_set - read):
        yield Problem((*path, key), f"no check of a {model.name} reads this key; remove it")
    if not profile:
        return
    if program.present is False:
        for key in ("uses", "comments", "write_protected"):
            if getattr(program, key):
                yield Problem((*path, key), "needs a program, and present is off; remove one of the two")
    if program.error is not None and program.error not in profile.error_numbers:
        message = f"a {model.name} has no error {program.error}; give the number that ?E reports, or remove the key"
        yield Problem((*path, "error"), message)
    for index, text in enumerate(program.uses or ()):
        try:
            usable = model.memory.parse_range(text).prefix in PROGRAMMED
        except ValueError:
            usable = False
        if not usable:
            kinds = either(name for name in PROGRAMMED if name in profile.operands)
            yield Problem((*path, "uses", index), f"{text} is no range of a {model.name}'s {kinds}; write it as T0-T9")
    yield from _comment_problems((*path, "comments"), program, profile)
    for number, free in program.units.items():
        if number not in profile.units or (free and free.stop > profile.buffer.cells.stop):
            limits = f"units {profile.units[0]} to {profile.units[-1]}, and addresses up to {profile.buffer.cells[-1]}"
            yield Problem((*path, "units", str(number)), f"is out of range for a {model.name}; use {limits}")


def _comment_problems(path: KeyPath, program: Program, profile: HostLinkProfile) -> Iterator[Problem]:
    for name, comment in program.comments.items():
        try:
            place = profile.locate(name.upper())
            usable = place.index in place.operand.cells and "RDC" in place.operand.commands and not place.suffix
        except ValueError:
            usable = False
        if not usable:
            yield Problem((*path, name), "is no cell that can have a comment; name one such as DM100")
        elif comment and (len(comment) > COMMENT_LENGTH or "\n" in comment or "\r" in comment):
            yield Problem((*path, name), f"RDC reads one line of {COMMENT_LENGTH} characters; give those alone")
