"""From a sheet of cells to a typed table, with every fault located."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import Fault, Faults, InputError, quoted, warn
from .cells import as_text, read_cell
from .draft import Rows
from .header import Columns, split_columns
from .names import nearest_field, plain
from .numerals import CellError, Notation
from .schema import Field, Table
from .sheet import Cell, Sheet

_TOTAL_WORDS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "totaal", "suma"}
_LEADING_ZERO = re.compile(r"0\d")


def parse_table(sheet: Sheet, table: Table, faults: Faults) -> Rows:
    """Every field becomes a column. A cell with a fault is left blank, so that the other cells are still checked."""
    columns = split_columns(sheet, table, faults)
    count = len(columns.row_numbers)
    given = [field for field in table.fields if field.name in columns.cells]
    extra = [name for name in columns.cells if all(name != field.name for field in given)]
    _require_columns(sheet.label, columns, table, extra)
    numeric = [field for field in given if not field.is_text]
    numeric += [Field(name) for name in extra if table.named_columns]
    notation = Notation.seen_in(((field, set(columns.cells[field.name])) for field in numeric), sheet.delimiter)
    place = Rows(pd.DataFrame(), sheet.label, columns.row_numbers, faults)

    values: dict[str, list[Any]] = {}
    for field in table.fields:
        if field in given:
            values[field.name] = _read_column(columns.cells[field.name], field, notation, place)
        elif field.name == table.key:
            values[field.name] = [str(number) for number in range(1, count + 1)]
        else:
            values[field.name] = [field.default] * count
    if table.key:
        place.refuse([cell == "" for cell in columns.cells.get(table.key, ())], table.key, "each row needs an id")
        place.refuse_repeats(values[table.key], table.key, "the id")
        _refuse_total_row(values, table, place)

    typed = {field.name: typed_column(values[field.name], field) for field in table.fields}
    for name in extra:
        if table.named_columns and not any(letter.isdigit() for cell in columns.cells[name] for letter in str(cell)):
            warn(Fault("left out, since it holds no numbers", sheet.label, columns.header_row, name))
        elif table.named_columns:
            field = Field(name, required=True)
            typed[name] = typed_column(_read_column(columns.cells[name], field, notation, place), field)
        else:
            _point_out_near_miss(name, table, values, columns, place)
            typed[name] = _extra_column(columns.cells[name], notation)
    return Rows(pd.DataFrame(typed), sheet.label, columns.row_numbers, faults)


def frame_of(table: Table, rows: Sequence[Sequence[Any]]) -> pd.DataFrame:
    """A typed frame from rows of valid values, with None for a blank."""
    return pd.DataFrame(
        {field.name: typed_column([row[place] for row in rows], field) for place, field in enumerate(table.fields)}
    )


def typed_column(values: list[Any], field: Field) -> pd.Series:
    if field.is_text:
        return pd.Series(["" if value is None else value for value in values], dtype=object)
    if field.kind == "number":
        return pd.Series(np.array(values, dtype=np.float64))
    if None in values or (field.default is None and not field.needs_value):
        return pd.Series(values, dtype="Int64")
    return pd.Series(np.array(values, dtype=np.int64))


def _require_columns(label: str, columns: Columns, table: Table, extra: list[str]) -> None:
    missing = []
    for field in table.fields:
        if field.required and field.name not in columns.cells:
            alike = next((name for name in extra if nearest_field(name, [field])), None)
            advice = f"if {quoted(alike)} is meant, rename it and check its unit" if alike else "add it"
            missing.append(Fault(f"this column is missing; {advice}", label, columns.header_row, field.name))
    if missing:
        raise InputError(missing)


def _read_column(cells: Sequence[Cell], field: Field, notation: Notation, place: Rows) -> list[Any]:
    # Columns repeat themselves, so each distinct text is read once. Other cells are not shared, since True == 1.
    known: dict[Cell, Any] = {}
    values = []
    for position, cell in enumerate(cells):
        if cell in known:
            values.append(known[cell])
            continue
        try:
            value = read_cell(cell, field, notation)
        except CellError as error:
            place.fault(position, field.name, str(error))
            value = None
        else:
            if isinstance(cell, str):
                known[cell] = value
        values.append(value)
    return values


def _extra_column(cells: Sequence[Cell], notation: Notation) -> pd.Series:
    """Numbers if every cell is one, else text. A code such as 007 is no number."""
    field = Field("", least=-1e300, most=1e300)
    try:
        if any(isinstance(cell, str) and _LEADING_ZERO.match(cell) for cell in cells):
            raise CellError
        numbers = [read_cell(int(cell) if isinstance(cell, bool) else cell, field, notation) for cell in cells]
    except CellError:
        return pd.Series([as_text(cell) for cell in cells], dtype=object)
    whole = all(number is not None and number.is_integer() and abs(number) < 2**53 for number in numbers)
    return pd.Series(np.array(numbers, dtype=np.int64 if whole else np.float64))


def _point_out_near_miss(name: str, table: Table, values: dict[str, list[Any]], columns: Columns, place: Rows) -> None:
    """A near miss is a fault if a default would stand in for the user's values, and otherwise a warning."""
    field = nearest_field(name, table.fields)
    if field is None:
        return
    where = place.label, columns.header_row, name
    if field.name not in columns.cells or all(value == field.default for value in values[field.name]):
        advice = f"rename it to {field.name} and check its unit, or to {quoted('my_' + name)} if it is your own"
        place.faults.add(Fault(f"this is nearly the column {field.name}; {advice}", *where))
    else:
        warn(Fault(f"kept as your own column; the study reads {field.name}", *where))


def _refuse_total_row(values: dict[str, list[Any]], table: Table, place: Rows) -> None:
    """A sum under a table can be a valid row in every other way, and would double the load."""
    ids = values[table.key]
    if len(ids) < 3 or plain(ids[-1]) not in _TOTAL_WORDS:
        return
    for field in table.fields:
        *above, last = values[field.name]
        if field.kind == "number" and last and np.isclose(sum(filter(None, above)), last, rtol=1e-3):
            place.fault(len(ids) - 1, table.key, "this row is the sum of the rows above; remove it")
            return
