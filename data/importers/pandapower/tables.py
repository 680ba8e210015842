"""A pandapower net's tables as plain rows. pandapower's own loader is not used: it imports what a file names."""

import json
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...errors import Fault, InputError, quoted
from ...files import read_bytes
from ...sheets.delimited import decode
from ...sheets.sheet import refuse_oversize


@dataclass(frozen=True, eq=False)
class Element:
    """One row of a table. A value of the wrong type is an input error that names its place.

    The rows of a table share `read`, the columns that have been asked for.
    """

    label: str
    table: str
    id: str
    values: Mapping[str, Any]
    read: set[str]

    def __str__(self) -> str:
        return f"{self.table} {self.id}"

    def fault(self, column: str, message: str) -> InputError:
        return InputError(Fault(message, f"{self.label}, {self}", column=column))

    def _value(self, column: str) -> Any:
        self.read.add(column)
        return self.values.get(column)

    def number(self, column: str, default: float | None = None) -> float:
        value = self._value(column)
        if _is_blank(value):
            if default is None:
                raise self.fault(column, "a value is needed; give it, or save the net with a current pandapower")
            return default
        if not issubclass(type(value), numbers.Real | np.bool_):
            raise self.fault(column, f"{quoted(value)} is not a number")
        if not abs(value) < limits.MAGNITUDE:
            if default is None or not column.startswith(("max_", "min_")):
                raise self.fault(column, f"{quoted(value)} is too large")
            return math.inf if value > 0 else -math.inf
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) < 1 / limits.MAGNITUDE:
            raise self.fault(column, f"must be above 0, not {value:g}")
        return value

    def flag(self, column: str, default: bool) -> bool:
        return bool(self.number(column, float(default)))

    def text(self, column: str) -> str:
        value = self._value(column)
        return "" if _is_blank(value) else " ".join(str(value).split())

    def reference(self, column: str) -> str:
        return f"{self.number(column):.0f}"


def unread_columns(rows: Sequence[Element]) -> list[str]:
    """Those that hold anything, in a table of which some row has been read."""
    unread = (
        [column for column in rows[0].values if column not in rows[0].read] if rows[0].read - {"in_service"} else []
    )
    return [column for column in unread if not all(_is_blank(row.values[column]) for row in rows)]


def tables_of_net(net: Mapping[str, Any], label: str) -> dict[str, list[Element]]:
    return {
        name: _elements(label, name, list(frame.columns), list(frame.index), frame.to_numpy(dtype=object).tolist())
        for name, frame in net.items()
        if isinstance(frame, pd.DataFrame) and not name.startswith(("res_", "_"))
    }


def read_json(path: Path) -> tuple[dict[str, list[Element]], Mapping[str, Any]]:
    """The net's tables, and all its entries as they are."""
    label = str(path)
    text = decode(read_bytes(path), label)
    try:
        net = _unwrapped(json.loads(text))
        tables = {}
        for name, entry in net.items():
            is_table = isinstance(entry, dict) and entry.get("_class") in ("DataFrame", "GeoDataFrame")
            if is_table and not name.startswith(("res_", "_")) and not _is_geopandas(name, entry):
                split = _unwrapped(entry)
                tables[name] = _elements(label, name, split["columns"], split["index"], split["data"])
        return tables, net
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        detail = f" ({error})" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(Fault(f"this is not a net as pandapower.to_json writes it{detail}", label)) from None


def _is_geopandas(name: str, entry: dict[str, Any]) -> bool:
    return entry["_class"] == "GeoDataFrame" and name.endswith("_geodata")


def _unwrapped(entry: Any) -> Any:
    content = entry.get("_object", entry)
    return json.loads(content) if isinstance(content, str) else content


def _elements(label: str, table: str, columns: list[Any], index: list[Any], rows: list[list[Any]]) -> list[Element]:
    refuse_oversize(f"{label}, {table}", len(rows), len(columns))
    read: set[str] = set()
    return [
        Element(label, table, str(name), dict(zip(map(str, columns), row, strict=True)), read)
        for name, row in zip(index, rows, strict=True)
    ]


def _is_blank(value: object) -> bool:
    return value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value))
