"""Comments of cells."""

from harness.catalog.host_link import COMMENT_LENGTH
from harness.checks.host_link import A_VALUE, expect_reply, page
from harness.errors import CannotRun
from harness.protocols.host_link import NO_COMMENT, described, is_error

CODE_PAGES = ("cp932", "utf-8", "gbk", "big5", "cp949", "cp1252")  # the project's language decides


def spellings(plc, name):
    """Its own name and its XYM names."""
    place = plc.locate(name)
    alike = (each for each in plc.profile.operands.values() if each.is_xym and each.kind is place.operand.kind)
    return dict.fromkeys([place, *(each.at(place.index) for each in alike if place.index in each.cells)])


@page("RDC")
def test_comment_is_padded_to_32_characters(plc):
    if not (comments := {name: text for name, text in plc.program.declared.comments.items() if text}):
        raise CannotRun(f"needs program.comments on {plc.endpoint.device_name}")
    for place, text in ((place, text) for name, text in comments.items() for place in spellings(plc, name)):
        plc.call("RDS DM0 8")  # whose digits would show through where the padding is left out
        answer = plc.ask_for_comment(command := f"RDC {place}")
        if answer is None or is_error(answer):
            verb = "did not answer" if answer is None else f"gave {described(answer)} to"
            raise plc.fault(f"{verb} {command}" + ", each time" * (answer == NO_COMMENT), A_VALUE)
        reply = answer.encode("latin-1")
        readings = [reply.decode(code_page, "replace") for code_page in CODE_PAGES]
        if not any(
            each.rstrip(" ") == text.rstrip(" ") and COMMENT_LENGTH in (len(each), len(reply)) for each in readings
        ):
            raise plc.fault(f"does not give {place} its comment", repr(text.ljust(COMMENT_LENGTH)))


@page("errors")
def test_cell_without_a_comment_gets_e6(plc):
    """A cell without a comment gets E6"""
    program = plc.program.declared
    bare = ["DM0"] if program.present is False else [name for name, text in program.comments.items() if not text]
    if not bare:
        raise CannotRun(f"needs an empty entry in program.comments on {plc.endpoint.device_name}")
    for name in bare:
        expect_reply(plc, f"RDC {plc.locate(name)}", NO_COMMENT)
