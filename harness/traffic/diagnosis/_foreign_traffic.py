"""Whose bytes they are, as far as the bytes themselves tell."""

from collections.abc import Collection, Sequence

from harness.catalog.host_link import COMMENT_LENGTH
from harness.protocols import shapes
from harness.protocols.modbus import BROADCAST
from harness.traffic._record import Piece, Shape
from harness.traffic.exchange import Exchange
from harness.traffic.frames._dialects import HOST_LINK_COMMAND, Dialect, ModbusDialect


def foreign_request(dialect: Dialect, heard: bytes, sent: Sequence[bytes], stations: Collection[int]) -> bytes | None:
    """A sound request that is neither an echo nor a reply, however wrong or late, to one of the frames last `sent`.

    `stations` may still owe replies, of which some look like requests.
    """
    asked = [body for frame in sent if (body := dialect.body(frame))]
    for piece in _frames(dialect, heard, asked[-1] if asked else None):
        frame, body = heard[piece.start : piece.end], piece.body
        if any(frame.rstrip(b"\n") in each for each in sent):
            continue
        if isinstance(dialect, ModbusDialect):
            may_be_reply = any(each[:2] == body[:2] for each in asked[-1:]) or (
                shapes.is_reply(body) and (body[0] in stations or any(each[1] == body[1] for each in asked))
            )
            if shapes.is_request(body) and not may_be_reply:
                return frame
        elif HOST_LINK_COMMAND.fullmatch(body) and body.isupper():
            may_be_comment = any(each.upper().startswith(b"RDC") for each in asked) or (
                len(body) >= COMMENT_LENGTH and frame.endswith(b"\n")
            )
            if not may_be_comment:
                return frame
    return None


def is_whole_reply(dialect: Dialect, heard: bytes, exchange: Exchange, station: int | None) -> bool:
    """Whether the bytes are nothing but sound frames of that station or for all, which no noise can make."""
    frames = _frames(dialect, heard, dialect.body(exchange.sent))
    if isinstance(dialect, ModbusDialect):
        frames = [each for each in frames if each.body[0] in (station, BROADCAST)]
    return sum(each.end - each.start for each in frames) == len(heard)


def kind_of_idle_traffic(dialect: Dialect, heard: bytes) -> str:
    """The finding of `hil diagnose` for what came while nothing was asked. Sound frames have somebody who asked."""
    framed = sum(each.end - each.start for each in _frames(dialect, heard, None))
    return "second-master" if 2 * framed > len(heard) else str(Shape.STRAY)


def _frames(dialect: Dialect, heard: bytes, request: bytes | None) -> list[Piece]:
    return [each for each in dialect.cut(heard, request) if each.shape is Shape.FRAME] if heard else []
