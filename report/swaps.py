"""Switching as an operator does it: close one branch, and open another on the loop that this makes."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..data import Case

_MOST_PAIRED = 2000


def swaps(case: Case, before: pd.Series, after: pd.Series) -> pd.DataFrame:
    """From one state of the branches to another. If both are radial, so is the network after each row."""
    branches, buses = case.branches, case.buses
    node = np.where(buses["source_voltage_pu"].notna(), len(buses), np.arange(len(buses)))
    one, other = (node[buses.index.get_indexer(branches[end])] for end in ("from_bus", "to_bus"))
    closed, wanted = before.to_numpy(dtype=bool, copy=True), after.to_numpy(dtype=bool)

    def name(branch: int) -> str:
        return f"{branches.index[branch]} ({branches['from_bus'].iloc[branch]}-{branches['to_bus'].iloc[branch]})"

    rows = []
    for count, opened in enumerate(np.flatnonzero(closed & ~wanted).tolist()):
        closed[opened], joining = False, np.empty(0, dtype=np.int64)
        if count < _MOST_PAIRED:
            graph = coo_array((np.ones(closed.sum()), (one[closed], other[closed])), shape=(len(buses) + 1,) * 2)
            part = connected_components(graph, directed=False)[1]
            sides = part[[one[opened], other[opened]]]
            rejoins = np.isin(part[one], sides) & np.isin(part[other], sides) & (part[one] != part[other])
            joining = np.flatnonzero(wanted & ~closed & rejoins)[:1]
        closed[joining] = True
        rows.append((name(joining[0]) if len(joining) else "", name(opened)))
    rows += [(name(branch), "") for branch in np.flatnonzero(wanted & ~closed).tolist()]
    return pd.DataFrame(rows, columns=["close", "open"])
