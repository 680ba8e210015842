"""An extension's side constraints, over the terms of a plan and the analyst's own variables."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data.arrays import Decision, Flags, Floats, Ints
from ...data.features import Feature
from ...physics.evaluation import Evaluation, Violation
from ..standard_form import SparseRows, StandardForm, term_ranges
from .terms import ByFamily, Terms

# A row holds if it is broken by no more than this share of the sum of its terms' sizes.
ROW_TOLERANCE = 1e-9
OWN, OBJECTIVE = "", "the objective"


@dataclass(frozen=True, eq=False)
class Side(StandardForm):
    """A plan costs what its study says, plus the least of this programme with the terms held at the plan's.

    A column is a term of some `family`, at a `position` of up to three axes, or else one of the analyst's `OWN`
    variables. A term's bounds are those that every plan keeps anyway. `labels` name the rows, and last the objective.
    """

    is_integer: Flags
    family: np.ndarray
    position: Ints
    labels: np.ndarray
    terms: Terms[Any]

    @cached_property
    def is_own(self) -> Flags:
        return self.family == OWN

    @cached_property
    def families(self) -> dict[str, Ints]:
        return {str(name): np.flatnonzero(self.family == name) for name in np.unique(self.family[~self.is_own])}

    @property
    def is_empty(self) -> bool:
        return not (len(self.costs) or len(self.rows) or self.constant)

    @cached_property
    def floor(self) -> float:
        """No plan's cost is less than its study's by more than this falls under 0."""
        return self.dual_bound(np.zeros(len(self.rows)))[0]

    @property
    def ceiling(self) -> float:
        return -replace(self, costs=-self.costs, constant=-self.constant).floor

    @cached_property
    def lenient_rows(self) -> SparseRows:
        """Wider by what a plan may break them, as a proof must see them.

        A row that nearly holds has terms of either sign that add up to about the same, so the smaller total will do.
        """
        rows, most = self.rows, np.maximum(-self.low, self.high)[self.rows.column] * np.abs(self.rows.value)
        is_signed = (self.low < 0)[rows.column]
        sizes = np.minimum(
            *(rows.sums(np.where(is_signed | side, most, 0.0)) for side in (rows.value > 0, rows.value < 0))
        )
        # Whole coefficients on integers add up exactly.
        is_exact = rows.sums(~self.is_integer[rows.column] | (rows.value != np.round(rows.value))) == 0
        sizes = np.where(np.isfinite(sizes), sizes, 0.0)
        limits = np.array([rows.lower, rows.upper])
        room = 2 * ROW_TOLERANCE * (np.abs(limits) + sizes) * np.array([[-1.0], [1.0]])
        lower, upper = np.where(is_exact & (np.abs(room) < 0.5) & (limits == np.round(limits)), limits, limits + room)
        return replace(rows, lower=lower, upper=upper)

    def spread(self, family: str, by_column: np.ndarray, shape: tuple[int, ...], fill: float = 0) -> np.ndarray:
        """A family's part of a vector, as an array of this shape."""
        array = np.full(shape, fill, dtype=by_column.dtype)
        columns, places = self.places(family, shape)
        array.flat[places] = by_column[columns]
        return array

    def gathered(self, arrays: ByFamily) -> Floats:
        """A vector with these families' values, and 0 for any other column."""
        vector = np.zeros(len(self.costs))
        for family in self.families.keys() & arrays.keys():
            columns, places = self.places(family, arrays[family].shape)
            vector[columns] = arrays[family].flat[places]
        return vector

    def places(self, family: str, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
        """A family's columns, and their places in a flat array. A narrowed study may have none for some."""
        columns, cube = self.families.get(family, np.zeros(0, dtype=np.int64)), (*shape, 1, 1)[:3]
        columns = columns[(self.position[columns] < cube).all(axis=1)]
        return columns, self.position[columns] @ np.array([cube[1] * cube[2], cube[2], 1], dtype=np.int64)

    def at(self, study: Any, decision: Decision) -> Floats:
        """The terms of a plan, with the analyst's variables at 0."""
        return self.gathered(self.terms.values(study, decision, self.families))

    def prices(self, study: Any, by_column: Floats) -> ByFamily:
        ranges = self.terms.ranges(study)
        return {family: self.spread(family, by_column, ranges[family][1].shape) for family in self.families}

    def repriced(self, study: Any, by_column: Floats) -> tuple[Any, Floats]:
        """The study that holds as much of these prices as it can, and what is left of them. Together they cost every
        plan the same, so an asset keeps its cost if a change would fall on a term that has no column."""
        if not by_column[~self.is_own].any():
            return study, by_column
        prices = dict(self.prices(study, by_column))
        for family, part in self.terms.repriced(study, prices)[1].items():
            is_lost = (part != 0) & (self.spread(family, np.ones(len(by_column)), part.shape) == 0)
            prices[family] = prices[family] * ~is_lost.any(axis=self.terms.shared_axes, keepdims=True)
        study, taken = self.terms.repriced(study, prices)
        left = by_column - self.gathered(taken)
        return study, np.where(np.abs(left) <= 1e-13 * np.abs(by_column), 0.0, left)

    def underpriced(self, study: Any, by_column: Floats) -> tuple[Any, float]:
        """For a bound: the study that holds all that it can of these prices on terms, and the least of what is left."""
        if not by_column[~self.is_own].any():
            return study, 0.0
        prices, ranges = self.prices(study, by_column), self.terms.ranges(study)
        repriced, taken = self.terms.repriced(study, prices)
        left = {family: price - taken.get(family, 0.0) for family, price in prices.items()}
        return repriced, sum(float((part * np.where(part < 0, *ranges[key][::-1])).sum()) for key, part in left.items())

    def excess(self, values: Floats) -> tuple[Floats, Floats]:
        """Each row's value, and by how much that passes its upper limit, or falls under its lower one if negative."""
        rows, parts = self.rows, self.rows.value * values[self.rows.column]
        activity = rows.sums(parts)
        limit = np.clip(activity, rows.lower, rows.upper)
        is_broken = np.abs(activity - limit) > ROW_TOLERANCE * (np.abs(limit) + rows.sums(np.abs(parts)))
        return activity, (activity - limit) * is_broken

    def row_sizes(self, values: Floats) -> Floats:
        """What counts as breaking each row by much: its largest coefficient or, for a loss, a tenth of that term."""
        sizes = np.abs(self.rows.value) * np.where(self.is_integer, 1.0, 0.1 * np.abs(values))[self.rows.column]
        return np.where((largest := self.rows.largest(sizes)) > 0, largest, 1.0)

    def impossible_rows(self) -> list[str]:
        rows = self.lenient_rows
        least, most = map(rows.sums, term_ranges(rows, self.low, self.high))
        return list(self.labels[:-1][(least > rows.upper) | (most < rows.lower)])

    def judged(self, study: Any, decision: Decision, plain: Evaluation) -> Evaluation:
        """The evaluator's word on a plan with these rows and costs added. There must be no variable to choose."""
        if not plain.feasible:
            return plain
        values = self.at(study, decision)
        (activity, excess), added = self.excess(values), self.constant + float(self.costs @ values)
        if len(broken := np.flatnonzero(excess)):
            found = zip(
                self.labels[broken], activity[broken].tolist(), (activity - excess)[broken].tolist(), strict=True
            )
            return Evaluation(
                plain.costs, tuple(Violation(label, "value", value, limit) for label, value, limit in found)
            )
        return Evaluation({**plain.costs, "extension": added}) if added else plain

    def features(self, study: Any) -> dict[Feature, list[str]]:
        """Each with the rows that bring it."""
        is_unbounded = self.is_own & np.isinf(self.high - self.low)
        kinds = [(Feature.EXTENDED_VARIABLES, self.is_own), (Feature.EXTENDED_UNBOUNDED, is_unbounded)]
        kinds += [(self.terms.feature(study, family), self.family == family) for family in self.families]
        found: dict[Feature, list[str]] = {}
        for feature, columns in kinds:
            if columns.any():
                found.setdefault(feature, []).extend(self._readers(columns))
        if not self.is_empty and not found:
            found[Feature.EXTENDED_INVESTMENTS] = list(self.labels)
        return found

    def _readers(self, columns: Flags) -> Iterable[str]:
        return self.labels[np.append(self.rows.sums(columns[self.rows.column]) > 0, self.costs[columns].any())]

    def only(self, rows: Flags, columns: Flags) -> "Side":
        """The columns that are left out must stand in none of these rows."""
        kept = self.rows.only(rows)
        by_column = {name: getattr(self, name)[columns] for name in ("low", "high", "costs", "is_integer", "family")}
        kept = replace(kept, column=(np.cumsum(columns) - 1)[kept.column])
        labels = self.labels[np.append(rows, True)]
        return replace(self, **by_column, position=self.position[columns], rows=kept, labels=labels)
