"""Presolve of side constraints: what a study's own tables can say goes into them, so that every route has it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ..standard_form import SparseRows, implied_ranges, term_ranges
from .constraints import Side

_NOWHERE = 2**40


def presolved(side: Side, study: Any) -> tuple[Any, Side]:
    """A study and side constraints under which each feasible plan is feasible, at the same cost."""
    side = _bounded(side)
    study = side.terms.narrowed(study, partial(_is_ruled_out, side))
    side = _without_constants(within_ranges(side, study))
    study, left = side.repriced(study, side.costs)
    return study, _without_idle_parts(replace(side, costs=left))


def for_part(side: Side, whole: Floats, places: Mapping[str, Ints], study: Any, start: Decision) -> Side:
    """On a sub-network's study, with the rest of the plan held. `whole` has that plan's terms."""
    position = side.position.copy()
    for family in places.keys() & side.families.keys():
        columns, inverse = side.families[family], np.full(max(position.max(), *places[family]) + 1, _NOWHERE)
        inverse[places[family]] = np.arange(len(places[family]))
        position[columns, 0] = inverse[position[columns, 0]]
    local = within_ranges(replace(side, position=position), study)
    rows, outside = local.lenient_rows, whole - local.at(study, start)
    moved = replace(rows, lower=rows.lower - rows.activity(outside), upper=rows.upper - rows.activity(outside))
    return _without_idle_parts(_without_constants(replace(local, rows=moved, constant=0.0)))


def within_ranges(side: Side, study: Any) -> Side:
    ranges = side.terms.ranges(study)
    least = side.gathered({family: np.broadcast_to(low, high.shape) for family, (low, high) in ranges.items()})
    most = side.gathered({family: high for family, (_, high) in ranges.items()})
    return replace(side, low=np.where(side.is_own, side.low, least), high=np.where(side.is_own, side.high, most))


def _slack(rows: SparseRows, low: Floats, high: Floats, at_best: bool) -> Floats:
    """Of rows that have only an upper limit."""
    return rows.upper - rows.sums(term_ranges(rows, low, high)[not at_best])


def _bounded(side: Side) -> Side:
    """Masters need bounds on the analyst's variables. The rows may imply them. Or else, if it costs to raise a variable
    beyond what any row can ask of it, no best operation does (dual bound strengthening); and likewise downwards."""
    low, high = side.low.copy(), side.high.copy()
    if not np.isinf(high - low)[side.is_own].any():
        return side
    least, most = implied_ranges(side.lenient_rows, low, high)
    low, high = np.where(np.isinf(low), least, low), np.where(np.isinf(high), most, high)
    rows = side.rows.at_most()
    for column in np.tile(np.flatnonzero(side.is_own & np.isinf(high - low)), 2).tolist():
        is_entry = rows.column == column
        others = replace(rows, row=rows.row[~is_entry], column=rows.column[~is_entry], value=rows.value[~is_entry])
        value = rows.value[is_entry]
        enough = _slack(others, low, high, at_best=False)[rows.row[is_entry]] / value
        if side.costs[column] >= 0 and high[column] == np.inf:
            high[column] = np.ceil(enough[value < 0].max(initial=low[column] if low[column] > -np.inf else 0.0))
        if side.costs[column] <= 0 and low[column] == -np.inf:
            low[column] = np.floor(enough[value > 0].min(initial=high[column] if high[column] < np.inf else 0.0))
    low, high = np.where(side.is_integer, [np.ceil(low - 1e-6), np.floor(high + 1e-6)], [low, high])
    return replace(side, low=np.where(side.is_own, low, side.low), high=np.where(side.is_own, high, side.high))


def _is_ruled_out(side: Side, family: str, shape: tuple[int, ...], value: int, nested: bool = False) -> np.ndarray:
    """Probing: a row cannot hold with this value, even if all its other columns are at their best."""
    rows, (columns, places) = side.lenient_rows.at_most(), side.places(family, shape)
    place_of = np.full(len(side.costs), -1)
    place_of[columns] = np.where(side.low < side.high, 1, 0)[columns] * (places + 1) - 1
    entries = np.flatnonzero(place_of[rows.column] >= 0)
    entries = entries[np.lexsort((place_of[rows.column[entries]], rows.row[entries]))]
    row, place = rows.row[entries], place_of[rows.column[entries]]
    rise = np.maximum(rows.value[entries] * (1 if value else -1), 0.0)
    if nested and len(entries):
        firsts = np.flatnonzero(np.diff(row, prepend=-1) | np.diff(place // shape[-1], prepend=-1))
        rise = np.concatenate([run.cumsum() for run in np.split(rise, firsts[1:])])
    slack = _slack(rows, side.low, side.high, at_best=True)[row]
    is_ruled_out = np.zeros(shape, dtype=bool)
    is_ruled_out.flat[place[(rise * (1 - 1e-12) > slack) & (slack >= 0)]] = True
    return is_ruled_out


def _without_constants(side: Side) -> Side:
    """A column with only one value moves into the rows' limits and the constant."""
    rows, value = side.rows, np.where(is_constant := side.low == side.high, side.low, 0.0)
    moved, kept = rows.activity(value), ~is_constant[rows.column]
    # What is moved may have met a limit only to within the tolerance.
    limits = [np.where(moved != 0, getattr(side.lenient_rows, end), getattr(rows, end)) for end in ("lower", "upper")]
    rows = SparseRows(limits[0] - moved, limits[1] - moved, rows.row[kept], rows.column[kept], rows.value[kept])
    return replace(side, rows=rows, costs=side.costs * ~is_constant, constant=side.constant + float(side.costs @ value))


def _without_idle_parts(side: Side) -> Side:
    """Rows that no plan can break go, and then the columns that nothing reads."""
    rows = side.lenient_rows
    least, most = map(rows.sums, term_ranges(rows, side.low, side.high))
    binds = (least < rows.lower) | (most > rows.upper)
    is_read = np.bincount(rows.column[binds[rows.row]], minlength=len(side.costs)) > 0
    return side.only(binds, is_read | (side.costs != 0))
