"""CSV files in the forms that editors and spreadsheets save, and written so that spreadsheets open them safely."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

from ..errors import Fault, InputError, quoted, warn
from ..files import read_bytes
from .cells import as_text
from .header import TITLE_ROWS, known_names
from .schema import Field
from .sheet import Cell, Sheet, refuse_oversize, tidy

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Three accented letters in a row, or a letter in UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]")
# A spreadsheet runs text that starts like this. An apostrophe in front stops it, and is dropped on reading.
_FORMULA = re.compile(r"'*[=+\-@]")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


def decode(content: bytes, label: str, encoding: str = "") -> str:
    """Text in the encoding that the file marks, else UTF-8, else the code page `encoding`."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(Fault("this is a workbook, not text; save it as CSV, or as a workbook named .xlsx", label))
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "")
    start = content[:400]
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if not marked and b"\x00" in content.rstrip(b"\x00"):
        raise InputError(Fault("this is not a text file; save it as UTF-8 text", label))
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(Fault(f"the file is not valid {marked}; save it again as UTF-8", label)) from None
        text = _decode_code_page(content, label, encoding, error.start)
    return text.rstrip("\x00\x1a")


def read_csv(path: Path, fields: Sequence[Field], encoding: str = "") -> Sheet:
    return sheet_of_text(decode(read_bytes(path), str(path), encoding), str(path), fields)


def sheet_of_text(text: str, label: str, fields: Sequence[Field]) -> Sheet:
    """The delimiter is the one under which a row shows the most of these fields' names."""
    text = text.replace("\r\r\n", "\n")
    refuse_oversize(label, max(text.count("\n"), text.count("\r")) - 1, 1)
    delimiter = max(",;\t|", key=lambda mark: _names_found(text, mark, fields))
    rows: list[tuple[Cell, ...]] = []
    needs_unguarding = "'" in text or '="' in text
    widest = 0
    try:
        for row in _records(text, delimiter):
            cells = map(tidy, row)
            rows.append(tuple(map(_unguarded, cells) if needs_unguarding else cells))
            if len(row) > widest or len(rows) % 10_000 == 0:
                widest = max(widest, len(row))
                refuse_oversize(label, len(rows) - 1, widest)
    except csv.Error:
        message = 'a quoted cell is never closed, or a cell is very long; look for a stray " in this row'
        raise InputError(Fault(message, label, len(rows) + 1)) from None
    return Sheet(label, rows, range(1, len(rows) + 1), delimiter)


def csv_bytes(rows: Iterable[Sequence[Cell]]) -> bytes:
    output = io.StringIO()
    csv.writer(output).writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else as_text(cell) for cell in row]
        for row in rows
    )
    text = output.getvalue().replace("\r\n", "\n")
    # Without the mark, Excel takes UTF-8 for a code page and garbles the ids.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _decode_code_page(content: bytes, label: str, encoding: str, first_odd_byte: int) -> str:
    """No file names its code page. Western European is assumed aloud, and only where the bytes look like it."""
    row = content.count(b"\n", 0, first_odd_byte) + 1
    advice = 'save it as UTF-8, or name the code page of a table in case.toml, as in encoding = "cp1250"'
    if not encoding and _NOT_WESTERN.search(content):
        raise InputError(Fault(f"this is not UTF-8, and its code page is unknown or mixed; {advice}", label, row))
    try:
        text = content.decode(encoding or "cp1252")
    except (ValueError, LookupError):
        raise InputError(Fault(f"this is neither UTF-8 nor {encoding or 'cp1252'}; {advice}", label, row)) from None
    if not encoding:
        line = text.split("\n")[row - 1].strip()
        warn(Fault(f"not UTF-8, so read as Western European: {quoted(line)}. If that is wrong, {advice}", label, row))
    return text


def _records(text: str, delimiter: str) -> Iterable[list[str]]:
    # An unclosed quote swallows all later rows without a word from the parser, and this last one with them.
    last = ["\x01"]
    reader = csv.reader(io.StringIO(f"{text}\n{last[0]}", newline=""), delimiter=delimiter, skipinitialspace=True)
    previous = next(reader)
    for row in reader:
        yield previous
        previous = row
    if previous != last:
        raise csv.Error


def _names_found(text: str, delimiter: str, fields: Sequence[Field]) -> int:
    lines = islice(io.StringIO(text[:100_000], newline=""), TITLE_ROWS + 1)
    return max((known_names(line.split(delimiter), fields) for line in lines), default=0)


def _unguarded(cell: str) -> str:
    if cell.startswith("'") and _FORMULA.match(cell):
        return cell[1:]
    formula = _TEXT_FORMULA.fullmatch(cell)
    return tidy(formula[1]) if formula else cell
