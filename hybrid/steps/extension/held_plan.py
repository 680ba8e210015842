"""What is left to decide of an extended model once a plan is held: the analyst's integers."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ....data.arrays import Decision
from ....data.states import Supply
from ....models.formulation import Formulation, Row, Values
from .operation import Operator


class HeldPlan(Formulation):
    """Its decision is the values of those integers. Its own `model` holds only the settings that it excludes."""

    def __init__(self, operator: Operator, plan: Decision) -> None:
        self._operator, self._plan, self._whole = operator, plan, operator.extended.formulation
        self.integers = [
            variable for variable in operator.extended.added if variable.is_integer() and not variable.fixed
        ]
        self.has_cuts = self._whole.has_cuts and operator.state_is_free
        self.wants_presolve = self._whole.wants_presolve
        self.model = pyo.ConcreteModel()

    @property
    def objective(self) -> Any:
        return self._whole.objective

    def rows(self) -> list[Row]:
        return self._operator.rows()

    def magnitudes(self) -> dict[int, float]:
        return self._operator.magnitudes

    def plan_values(self, decision: Decision) -> Values:
        return list(zip(self.integers, decision.tolist(), strict=True))

    def read_plan(self) -> Decision:
        return np.array([round(variable.value) for variable in self.integers], dtype=np.int64)

    def separate(self, precision: float) -> list[Row]:
        return self._whole.separate(precision) if self.has_cuts else []

    def cuts_at(self, decision: Decision, precision: float, supply: Supply | None = None) -> list[Row]:
        return self._whole.cuts_at(self._plan, precision, supply) if self.has_cuts and supply is not None else []

    def no_good_cuts(self, decision: Decision) -> list[Row]:
        """An integer with no bounds cannot be told from its neighbours by linear rows."""
        return [] if any(None in variable.bounds for variable in self.integers) else super().no_good_cuts(decision)
