"""A grid of cells, the one form that CSV files, workbooks and DataFrames all take before they are parsed."""

import datetime
import decimal
import math
import numbers
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .. import limits
from ..errors import Fault, InputError

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad")) | {0xA0: " ", 0x202F: " "}


@dataclass(frozen=True)
class Unreadable:
    """A cell that is an error wherever its value matters. `shown` is its text where it does not."""

    reason: str
    shown: str

    def __str__(self) -> str:
        return self.shown


# A blank cell is "". Numbers that arrive as numbers stay so, since they need no guess at their notation.
Cell: TypeAlias = str | int | float | bool | Unreadable


@dataclass(frozen=True)
class Sheet:
    """`label` names the sheet in messages, where its rows carry `row_numbers`. `delimiter` is a CSV file's."""

    label: str
    rows: Sequence[Sequence[Cell]]
    row_numbers: Sequence[int]
    delimiter: str = ""


def tidy(text: str) -> str:
    """Text without what nobody can see: outer spaces, zero-width marks and the two ways to write an accent."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def as_cell(value: object) -> Cell:
    if isinstance(value, str):
        return tidy(str(value))
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, numbers.Real | decimal.Decimal):
        return as_cell(float(value))
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        reason = f"this is a date or time ({value}); format the cell as text or as a number, and type it again"
        return Unreadable(reason, str(value))
    return Unreadable(f"a single number or text is needed, not a {type(value).__name__}", str(value))


def refuse_oversize(label: str, rows: int, columns: int) -> None:
    for count, most, what in (
        (rows, limits.ROWS, "rows"),
        (columns, limits.COLUMNS, "columns"),
        (rows * columns, limits.CELLS, "cells"),
    ):
        if count > most:
            raise InputError(Fault(f"the table is over the limit of {most:,} {what}", label))


def sheet_of_frame(frame: pd.DataFrame, label: str, key: str = "") -> Sheet:
    """Rows count from 1, in order. An index is a column if it has a name, or holds text in place of `key`."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(Fault(f"a DataFrame is needed, not a {type(frame).__name__}", label))
    refuse_oversize(label, *frame.shape)
    header = list(frame.columns)
    columns = [frame.iloc[:, position].tolist() for position in range(len(header))]
    for level, name in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        if name is None and key and not pd.api.types.is_numeric_dtype(index):
            name = key
        if name is not None and name not in header:
            header.insert(0, name)
            columns.insert(0, index.tolist())
    rows = [[as_cell(value) for value in row] for row in (header, *zip(*columns, strict=True))]
    return Sheet(label, rows, range(len(rows)))


@dataclass(frozen=True)
class Setting:
    """A key and its value as they were given, and where."""

    key: str
    value: object
    origin: str
