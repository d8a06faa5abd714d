import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.protocols.framing import FRAMERS, Encoding, frame_silence
from harness.protocols.modbus import (
    Malformed,
    MaskWrite,
    Read,
    ReadWrite,
    Span,
    Table,
    WriteMany,
    WriteOne,
    decode_request,
    written_span,
)

RTU, ASCII = FRAMERS[Encoding.RTU], FRAMERS[Encoding.ASCII]


@pytest.mark.parametrize(
    ("station", "request_", "frame"),
    [
        (1, WriteOne(Table.HOLDING, 0x0123, 0xABCD), "01 06 01 23 AB CD C7 59"),  # KV Nano serial manual 10-17
        (2, Read(Table.HOLDING, 0x80), "02 03 00 80 00 01 85 D1"),  # KCE manual 5
        (2, WriteOne(Table.HOLDING, 0, 1200), "02 06 00 00 04 B0 8A 8D"),
        (2, Read(Table.HOLDING, 0, 3), "02 03 00 00 00 03 05 F8"),
    ],
)
def test_worked_frames_of_the_manuals(station, request_, frame):
    assert RTU.encode(station, request_.pdu) == bytes.fromhex(frame)
    assert decode_request(RTU.decode(bytes.fromhex(frame))[1]) == request_


@pytest.mark.parametrize(
    ("request_", "pdu", "reply", "values"),
    [
        (Read(Table.COILS, 0x13, 10), "01 0013 000A", "01 02 CD 01", (1, 0, 1, 1, 0, 0, 1, 1, 1, 0)),
        (WriteMany.of(Table.COILS, 0x13, [1, 0, 1, 1, 0, 0, 1, 1, 1, 0]), "0F 0013 000A 02 CD 01", "0F 0013 000A", ()),
        (MaskWrite(4, 0xF2, 0x25), "16 0004 00F2 0025", "16 0004 00F2 0025", ()),
        (
            ReadWrite(Read(Table.HOLDING, 3, 2), WriteMany.of(Table.HOLDING, 14, [255])),
            "17 0003 0002 000E 0001 02 00FF",
            "17 04 00FE 0ACD",
            (0xFE, 0xACD),
        ),
    ],
)
def test_layouts_of_the_specification(request_, pdu, reply, values):
    assert request_.pdu == bytes.fromhex(pdu)
    assert request_.decode_reply(bytes.fromhex(reply)) == values


def test_ascii_frame():
    assert ASCII.encode(1, Read(Table.HOLDING, 0, 10).pdu) == b":01030000000AF2\r\n"


@pytest.mark.parametrize(("baud", "seconds"), [(9600, 0.00401), (19200, 0.002005), (38400, 0.00175)])
def test_silence_between_frames(baud, seconds):
    assert frame_silence(baud, 11) == pytest.approx(seconds, rel=0.001)


def test_written_span_covers_data_beyond_the_count():
    assert written_span(WriteMany(Table.HOLDING, 7, 1, bytes(6)).pdu) == Span(Table.HOLDING, 7, 3)


@given(st.sampled_from([RTU, ASCII]), st.integers(0, 255), st.binary(min_size=1, max_size=253), st.data())
def test_frames_round_trip_and_any_flipped_bit_is_noticed(framer, station, pdu, data):
    frame = bytearray(framer.encode(station, pdu))
    assert framer.decode(bytes(frame)) == (station, pdu)
    frame[data.draw(st.integers(0, len(frame) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(Malformed):
        framer.decode(bytes(frame))


@given(st.integers(0, 0x18), st.binary(max_size=14))
def test_any_request_decodes_to_itself_or_is_malformed(function, body):
    try:
        request = decode_request(bytes([function]) + body)
    except Malformed:
        return
    assert request.pdu == bytes([function]) + body
