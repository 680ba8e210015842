"""Excel workbooks. This module is imported only when one is used, since openpyxl is slow to load."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from .. import limits
from ..errors import Fault, InputError, quoted
from ..files import read_bytes
from .cells import as_text
from .names import plain
from .numerals import write_number
from .sheet import Cell, Setting, Sheet, Unreadable, as_cell, refuse_oversize

_NEVER_COMPUTED = "this formula has no saved result; open the workbook in a spreadsheet and save it"
_PADDED = re.compile("00+")


class Workbook:
    """Reads sheets on demand, and takes each formula's saved result."""

    def __init__(self, path: Path) -> None:
        self._path = path
        content = read_bytes(path)
        with self._reading():
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                unpacked_bytes = sum(member.file_size for member in archive.infolist())
            if unpacked_bytes > (most := limits.UNPACKED_WORKBOOK_BYTES):
                raise InputError(Fault(f"unpacked, the workbook is over the limit of {most / 1e6:g} MB", str(path)))
            self._results = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            self._formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            self.titles: list[str] = [sheet.title for sheet in self._results.worksheets]

    def label(self, title: str) -> str:
        return f"{self._path}, sheet {title}"

    def sheet(self, title: str) -> Sheet:
        rows: list[list[Cell]] = []
        numbers = []
        widest = 0
        with self._reading():
            results, formulas = self._results[title], self._formulas[title]
            # Some programs save a wrong size, and rows past it would be dropped.
            results.reset_dimensions()
            formulas.reset_dimensions()
            for number, (row, typed) in enumerate(zip(results.rows, formulas.values, strict=True), start=1):
                cells = [_cell(cell, formula) for cell, formula in zip(row, typed, strict=True)]
                while cells and cells[-1] == "":
                    cells.pop()
                if cells:
                    rows.append(cells)
                    numbers.append(number)
                    widest = max(widest, len(cells))
                # Formatting can reach to a sheet's last row, so only rows past that count while empty.
                refuse_oversize(self.label(title), len(rows) - 1 if number <= 2**20 else number, widest)
        return Sheet(self.label(title), rows, numbers)

    def settings(self, title: str) -> list[Setting]:
        """A key and its value in each row, under an optional header. Other columns are remarks."""
        sheet = self.sheet(title)
        first_row, key_at, value_at = _settings_layout(sheet)
        settings = []
        for number, row in list(zip(sheet.row_numbers, sheet.rows, strict=True))[first_row:]:
            key, value = (row[at] if at < len(row) else "" for at in (key_at, value_at))
            if key == "" and value != "":
                raise InputError(Fault(f"the value {quoted(value)} has no key; add it", sheet.label, number))
            if key != "" and not str(key).startswith("#"):
                settings.append(Setting(as_text(key), value, f"{sheet.label}, row {number}"))
        return settings

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
                yield
        except InputError:
            raise
        except Exception as error:  # a damaged file can raise anything in the zip and XML parsers
            message = "this workbook is damaged, has a password or is in another format; save it again as .xlsx"
            raise InputError(Fault(message, str(self._path))) from error


def workbook_bytes(sheets: Mapping[str, Sequence[Sequence[Cell]]]) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for place, column in enumerate(zip(*rows[:100], strict=False), start=1):
            sheet.column_dimensions[get_column_letter(place)].width = min(
                60, 3 + max(len(str(cell)) for cell in column)
            )
        for number, row in enumerate(rows):
            sheet.append([_written(sheet, cell, bold=number == 0) for cell in row])
    output = io.BytesIO()
    book.save(output)
    return output.getvalue()


def _settings_layout(sheet: Sheet) -> tuple[int, int, int]:
    """The first row of settings, the column of keys and the column of values."""
    names = [[plain(cell) for cell in row] for row in sheet.rows]
    format_row = next((position for position, row in enumerate(names) if "format" in row), None)
    if format_row is None:
        raise InputError(Fault("the key format is missing; add a row with format and 1", sheet.label))
    key_at = names[format_row].index("format")
    for position, row in enumerate(names[:format_row]):
        if "value" in row:
            return position + 1, key_at, row.index("value")
    return next((at for at, row in enumerate(sheet.rows) if len(row) > key_at + 1), 0), key_at, key_at + 1


def _cell(cell: Any, typed: object) -> Cell:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"the cell shows the error {value}; mend its formula", str(value))
    if value is None:
        # A formula whose result is empty text is marked as text. One that never ran has no such mark.
        return Unreadable(_NEVER_COMPUTED, "") if typed not in (None, "") and cell.data_type == "n" else ""
    if type(value) is int and value >= 0 and _PADDED.fullmatch(cell.number_format):
        return str(value).zfill(len(cell.number_format))  # the user sees 007
    return as_cell(value)


def _written(sheet: Any, value: Cell, bold: bool) -> Any:
    if value == "":
        return None
    if isinstance(value, int):
        return value
    if isinstance(value, float) and abs(value) < float("inf"):
        # openpyxl would round to 16 digits, and a double needs 17.
        cell = WriteOnlyCell(sheet, write_number(value))
        cell.data_type = "n"
        return cell
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
    cell.data_type = "s"  # never a formula
    cell.number_format = "@"  # and still text after the user edits it
    if bold:
        cell.font = Font(bold=True)
    return cell
