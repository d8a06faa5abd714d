"""A Saleae analyser's CSV: a byte a row, with no direction."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from statistics import median_low

from harness.traffic.record import Record, Traits

HEADER = re.compile(r'\W*(Time ?\[s\]"?([,;\t])"?Value|name"?([,;\t])"?type"?.{1,2}start_time)', re.IGNORECASE)
_NAMED = {"\\r": 13, "\\n": 10, "\\t": 9, "\\0": 0, "COMMA": 44, "' '": 32}
_SAMPLE, _LONGEST_BURST = 400, 4096
_PAUSE_IN_CHARACTERS = 3.5


def read_saleae(header: str, lines: Iterable[tuple[int, str]], traits: Traits) -> Iterator[Record]:
    """Bytes that follow one another without a pause make one record."""
    traits.formats["Saleae CSV"] = None
    rows = _rows(header, lines, traits)
    sample = list(islice(rows, _SAMPLE))
    decimal = any(len(text) > 1 and text.isdecimal() for _, _, text in sample)
    steps = sorted(step for one, two in pairwise(sample) if (step := two[1] - one[1]) > 0)
    character = median_low(steps[: len(steps) // 2 + 1]) if steps else 0.0
    burst, place, began, last = bytearray(), 0, 0.0, 0.0
    for number, time, text in chain(sample, rows):
        if (byte := _byte(text, decimal=decimal)) is None:
            continue
        if burst and (time - last > _PAUSE_IN_CHARACTERS * character or len(burst) >= _LONGEST_BURST):
            yield Record(place, began, None, bytes(burst))
            burst.clear()
        if not burst:
            place, began = number, time
        burst.append(byte)
        last = time
    if burst:
        yield Record(place, began, None, bytes(burst))


def _rows(header: str, lines: Iterable[tuple[int, str]], traits: Traits) -> Iterator[tuple[int, float, str]]:
    found = HEADER.match(header)
    assert found
    divide = found[2] or found[3]
    names = [name.strip('" \ufeff\r\n').lower() for name in header.split(divide)]
    time_at, value_at = (0, 1) if found[2] else (2, names.index("data") if "data" in names else 4)
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=divide)) if '"' in line else line.rstrip("\r\n").split(divide)
            row = number, float(cells[time_at].replace(",", ".")), cells[value_at]
        except (ValueError, IndexError, csv.Error):
            continue
        if any(cells[value_at + 1 :]) and re.search(
            "error|framing|parity", "".join(cells[value_at + 1 :]), re.IGNORECASE
        ):
            traits.notes[
                "The analyser flagged parity or framing errors: check its rate and framing, then the line's."
            ] = None
        if abs(row[1]) < 1e15:
            yield row


def _byte(text: str, *, decimal: bool) -> int | None:
    if found := re.search(r"(?:0x|\\x)([0-9A-Fa-f]{1,2})\b", text):
        return int(found[1], 16)
    if found := re.fullmatch("0b([01]{4}) ?([01]{4})", text):
        return int(found[1] + found[2], 2)
    if (found := re.fullmatch("'([0-9]{1,3})'", text)) or (decimal and (found := re.fullmatch("([0-9]{1,3})", text))):
        return int(found[1]) & 0xFF
    return _NAMED.get(text, ord(text) if len(text) == 1 and ord(text) < 256 else None)
