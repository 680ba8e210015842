"""Finding a sheet's header, and the rows and columns of data under it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from ..errors import Fault, Faults, InputError, quoted
from .cells import as_text
from .names import plain
from .numerals import looks_numeric
from .schema import Field, Table
from .sheet import Cell, Sheet

TITLE_ROWS = 50


@dataclass(frozen=True)
class Columns:
    """A sheet's data by column: under the field's name where the header has it, else under the header's own text."""

    cells: dict[str, Sequence[Cell]]
    header_row: int
    row_numbers: list[int]


def known_names(row: Sequence[Cell], fields: Sequence[Field]) -> int:
    return len({plain(cell) for cell in row} & {plain(field.name) for field in fields})


def split_columns(sheet: Sheet, table: Table, faults: Faults) -> Columns:
    position = _find_header(sheet, table)
    header, header_row = sheet.rows[position], sheet.row_numbers[position]
    _refuse_data_in_title(sheet, position, table, faults)
    body = [
        (number, row)
        for number, row in zip(sheet.row_numbers[position + 1 :], sheet.rows[position + 1 :], strict=True)
        if row.count("") < len(row) and row != header and not _is_comment(row)
    ]
    if body and _is_units_row(body[0][1], header, table):
        message = "this row has text where numbers belong; if it gives units, check them and remove the row"
        raise InputError(Fault(message, sheet.label, body[0][0]))
    body = _without_shifted_rows(body, len(header), sheet, faults)
    numbers = [number for number, _ in body]
    field_names = {plain(field.name): field.name for field in table.fields}
    cells: dict[str, Sequence[Cell]] = {}
    for place, (title, *column) in enumerate(zip_longest(header, *(row for _, row in body), fillvalue="")):
        name = field_names.get(plain(title), as_text(title))
        if name in cells:
            faults.add(Fault("two columns have this name; remove or rename one", sheet.label, header_row, name))
        elif name:
            cells[name] = column
        elif column.count("") < len(column) and not (place == 0 and _counts_rows(column)):
            number, cell = next(pair for pair in zip(numbers, column, strict=True) if pair[1] != "")
            message = f"{quoted(cell)} is in a column with no name; name the column, or empty it"
            faults.add(Fault(message, sheet.label, number, str(place + 1)))
    return Columns(cells, header_row, numbers)


def _find_header(sheet: Sheet, table: Table) -> int:
    found = [known_names(row, table.fields) for row in sheet.rows[: TITLE_ROWS + 1]]
    if any(found):
        return found.index(max(found))
    needed = ", ".join(field.name for field in table.fields if field.required)
    message = f"no header was found; the table starts with a row that names the columns {needed}"
    raise InputError(Fault(f"{message}, separated by commas, semicolons or tabs", sheet.label))


def _refuse_data_in_title(sheet: Sheet, header_position: int, table: Table, faults: Faults) -> None:
    """Sorting a whole sheet moves its header down, and the rows above it must not pass for a title."""
    least_cells = max(2, sum(field.needs_value for field in table.fields))
    for number, row in zip(sheet.row_numbers, sheet.rows[:header_position], strict=False):
        if len(row) - row.count("") >= least_cells and any(map(looks_numeric, row)) and not _is_comment(row):
            faults.add(
                Fault("this row looks like data but is above the header; move or remove it", sheet.label, number)
            )


def _without_shifted_rows(
    body: list[tuple[int, Sequence[Cell]]], width: int, sheet: Sheet, faults: Faults
) -> list[tuple[int, Sequence[Cell]]]:
    """A stray delimiter shifts a row's cells, even if all that it pushes past the header is a blank."""
    if not sheet.delimiter:
        return body
    uneven = sheet.delimiter == "," and len({len(row) for _, row in body}) > 1
    kept = []
    for number, row in body:
        if len(row) > width and (uneven or any(row[width:])):
            advice = f"remove the extra {sheet.delimiter!r}, or put quotes round a cell that holds one"
            faults.add(
                Fault(f"this row has {len(row)} cells and the header has {width}; {advice}", sheet.label, number)
            )
        else:
            kept.append((number, row))
    return kept


def _is_units_row(row: Sequence[Cell], header: Sequence[Cell], table: Table) -> bool:
    numeric = {plain(field.name) for field in table.fields if field.kind in ("number", "whole")}
    filled = [cell for title, cell in zip(header, row, strict=False) if plain(title) in numeric and cell != ""]
    return len(filled) > 1 and all(isinstance(cell, str) and not any(map(str.isdigit, cell)) for cell in filled)


def _is_comment(row: Sequence[Cell]) -> bool:
    """A row such as "#1,0" is data, since an id may start with #."""
    return isinstance(row[0], str) and row[0].startswith(("#", "```")) and row.count("") == len(row) - 1


def _counts_rows(column: Sequence[Cell]) -> bool:
    """Whether this is the index that pandas and R write in front of a table."""
    texts = list(map(as_text, column))
    return any(texts == [str(start + step) for step in range(len(texts))] for start in (0, 1))
