"""The best injections into a feeder under the AC equations, with a bound.

Tangents settle most cases. Where the relaxation gains by wasting power, as it does to get under an upper voltage
limit, a price on waste finds true operations, and chords over ever smaller ranges raise the bound to meet them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import pyomo.environ as pyo

from ...data import InputError
from ...data.arrays import Decision, Floats
from ...data.states import Supply
from ...models.extension.ranges import replaced_bounds
from ...models.feeder.chords import chord
from ...models.feeder.formulation import FeederFormulation
from ...models.formulation import Row
from ...physics import Evaluation
from ..kernel.tree import SearchTree
from ..run.settlement import UNBOUNDED, Settlement
from ..run.state import Run, within_gap
from ..solvers import Solver, Watch

_FIRST_PRECISION, _LAST_PRECISION = 1e-4, 1e-11
_MOST_ROUNDS, _MOST_BOXES = 40, 200
# A box whose error falls to this share or less is narrowed again, and any other is split.
_NARROWING = 0.6


class Box(NamedTuple):
    """A row of least and most for each ranged variable. The root has the model's own."""

    bound: float
    ranges: Floats | None


class PowerFlowSearch(SearchTree[Box]):
    """Spatial branch and bound, in a run of its own whose judge is the witness."""

    def __init__(
        self,
        formulation: FeederFormulation,
        decision: Decision,
        open_solver: Callable[[list[Row]], Solver],
        supply_now: Callable[[], Supply | None],
        witness: Callable[[Decision], Settlement | None],
        gap: float,
        ceiling: float,
        should_stop: Callable[[bool], bool],
    ) -> None:
        """`witness` judges the supply that the variables hold, and leaves them as they are."""

        def judge(decision: Decision) -> Evaluation:
            return witness(decision) or Evaluation({})

        super().__init__(Run(judge, math.inf, gap, should_stop=lambda: should_stop(self.run.best is not None)))
        self._formulation, self._decision, self._open_solver = formulation, decision, open_solver
        self._supply_now, self._ceiling, self._least_closed = supply_now, ceiling, math.inf
        self._arcs = formulation.sending_ends(decision)
        self._ranged = [x for flow, a in self._arcs for x in (flow.p[a], flow.q[a], flow.sending_sq[a])]
        self._impedance = np.array([math.hypot(flow.r_pu[a], flow.x_pu[a]) for flow, a in self._arcs])

    def settled(self) -> tuple[Settlement | None, float]:
        """The best operation found, and a bound on them all."""
        self.search()
        return cast(Settlement | None, self.run.evaluation), self.run.bound

    def root(self) -> Box:
        return Box(-math.inf, None)

    def children(self, nodes: list[Box]) -> list[Box]:
        floor, parts = self._explore(*nodes[0])
        self._least_closed = min(self._least_closed, math.inf if parts else floor)
        return [Box(floor, part) for part in parts]

    def pays(self) -> bool:
        return self.nodes < _MOST_BOXES and self.run.bound < self._ceiling

    def raise_bound(self, bound: float) -> None:
        self.run.raise_bound(min(bound, self._least_closed))

    def _is_closed(self, floor: float) -> bool:
        run = self.run
        return floor >= self._ceiling or (run.best is not None and within_gap(run.objective, floor, run.gap))

    def _explore(self, floor: float, box: Floats | None) -> tuple[float, list[Floats]]:
        """A bound over a box of ranges, and the boxes that may still hold a better operation."""
        ranges = {} if box is None else dict(zip(map(id, self._ranged), map(tuple, box.tolist()), strict=True))
        with replaced_bounds(self._ranged, lambda variable: ranges.get(id(variable))):
            scratch = pyo.ConcreteModel()
            scratch.chords = pyo.ConstraintList()
            solver = self._open_solver([scratch.chords.add(chord(flow, a)) for flow, a in self._arcs])
            self.run.note_cost(solver.least_cost)
            if self._is_closed(floor := max(floor, self._cut(solver))) or floor == -math.inf or not self._arcs:
                return floor, []
            self._price_waste(solver, floor)
            if self._is_closed(floor):
                return floor, []
            before = np.array([variable.bounds for variable in self._ranged], dtype=float)
            self._least_closed = min(self._least_closed, self._ceiling)  # since the ranges leave out all above it
            after = solver.ranges(self._ranged, min(self._ceiling, self.run.objective), self.should_stop)
        after = np.clip(after, before[:, :1], before[:, 1:])
        if (errors := self._errors(after)).sum() <= _NARROWING * self._errors(before).sum():
            return floor, [after] if errors.any() else []
        lower, upper, widest = after.copy(), after.copy(), int(errors.argmax())
        lower[widest, 1] = upper[widest, 0] = after[widest].mean()
        return floor, [lower, upper]

    def _errors(self, box: Floats) -> Floats:
        """How much each variable's range lets its arc waste."""
        widths, power = np.diff(box).reshape(-1, 3), np.abs(box).max(axis=1).reshape(-1, 3)[:, :2]
        widths[:, 2] *= np.hypot(*power.T)
        return (self._impedance[:, None] * widths**2).ravel()

    def _cut(self, solver: Solver, is_priced: bool = False) -> float:
        """Add tangents until the relaxation's point is a true operation, or they no longer cut it off."""
        formulation, bound, precision = self._formulation, -math.inf, _FIRST_PRECISION
        for _ in range(_MOST_ROUNDS):
            outcome = solver.solve(math.inf, 0.0, Watch(self.should_stop))
            bound = max(bound, outcome.bound)
            if outcome.status not in ("finished", "unbounded") or (not is_priced and bound >= self._ceiling):
                break
            is_true = isinstance(self.run.offer(self._decision), Settlement)
            if is_true and outcome.status == "unbounded":
                raise InputError(UNBOUNDED)
            if is_true if is_priced else self._is_closed(bound):
                break
            rows: list[Row] = []
            while not rows and precision >= _LAST_PRECISION:
                rows = formulation.separate(precision) + formulation.cuts_at(
                    self._decision, precision, self._supply_now()
                )
                precision /= 1 if rows else 100
            if not rows:
                break
            solver.add(rows)
            precision = max(precision / 10, _LAST_PRECISION)
        return bound

    def _price_waste(self, solver: Solver, floor: float) -> None:
        """The convex-concave procedure: charge for any current above the tangent at the last true state, and double
        the charge until that state is one that the evaluator accepts."""
        formulation, objective, price = self._formulation, self._formulation.objective, 0.0
        for _ in range(_MOST_ROUNDS // 2):
            cost, waste = self.run.objective, formulation.waste_kva(self._decision, self._supply_now())
            if not price and (wasted := pyo.value(waste)) > 0:
                price = (abs(floor) + (cost - floor if cost < math.inf else 0.0) or 1.0) / wasted
            solver.minimise(objective.expr + (price := 2 * price) * waste, objective)
            if not price or self._cut(solver, is_priced=True) in (math.inf, -math.inf):
                break
            if cost < math.inf and within_gap(cost, self.run.objective, 0.1 * self.run.gap):
                break
        solver.minimise(objective.expr, objective, floor)
