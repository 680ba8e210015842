"""What the formats share: common fields, and columns as fresh arrays that compiled code can take."""

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Ints
from ..errors import quoted
from ..sheets.draft import Rows
from ..sheets.schema import Field, reference

COORDINATES = (Field("x"), Field("y"))
ENDS = (reference("from_bus", "buses", mistaken=("from",)), reference("to_bus", "buses", mistaken=("to",)))


def floats(column: pd.Series, blank: float = np.nan) -> Floats:
    values = np.array(column, dtype=np.float64)
    values[np.isnan(values)] = blank
    return values


def ints(column: pd.Series) -> Ints:
    return np.array(column, dtype=np.int64)


def flags(column: pd.Series) -> Flags:
    return np.array(column, dtype=np.bool_)


def positions(ids: pd.Index | pd.Series, column: pd.Series) -> Ints:
    """Where each of the column's values is among the ids; -1 for a blank."""
    return np.array(pd.Index(ids).get_indexer(column), dtype=np.int64)


def refuse_self_loops(links: Rows) -> None:
    ends = links["to_bus"]
    links.refuse(links["from_bus"] == ends, "to_bus", lambda row: f"both ends are bus {quoted(ends[row])}; correct one")
