"""HiGHS, driven through highspy.

Pyomo's own interface captures the process's output during a solve, which would swallow live progress, and it hides
the callbacks that progress, Ctrl-C and the cut loop need. So the rows go to highspy directly.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo

from ...data import InputError
from ...data.arrays import Floats
from ...models.formulation import Model, Row, Values, Variable
from ..errors import SolverError
from .base import Outcome, Solver, SolverChoice, Watch, sole_objective
from .listener import Listener, holds
from .matrix import Matrix
from .probing import probe_ranges

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit, _Status.kIterationLimit)
_PRIMAL_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
# Who asks for a gap this fine wants the very best plan. A small search finds it if it goes on a little past the gap.
_FINE_GAP = 1e-3
_LEAST_SCALED_BOUND, _LARGEST_SCALED_COST = 10.0, 1e15
# With smaller coefficients, such as those of a switch given as a milliohm, presolve has cut off true optima.
_SAFE_FOR_PRESOLVE = 1e-5
# These would make HiGHS report a bound that does not hold, or undo a limit that the solve has its own argument for.
_RESERVED = ("objective_bound", "objective_target", "solve_relaxation", "time_limit", "threads", "mip_rel_gap")


def check_options(options: Mapping[str, object]) -> None:
    """HiGHS only logs a misspelt option, so try each one."""
    highs = highspy.Highs()
    highs.silent()
    for name, value in options.items():
        if name in _RESERVED:
            raise InputError(f"The HiGHS option '{name}' is set by the solve itself and cannot be given.")
        if highs.setOptionValue(name, str(value).lower()) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS has no option '{name}' that takes the value '{value}'.")


class HighsSolver(Solver):
    def __init__(self, model: Model, choice: SolverChoice, should_stop: Callable[[], bool]) -> None:
        self._choice = choice
        self._highs = highspy.Highs()
        self._highs.silent()
        self._matrix = Matrix()
        self._rows: list[Row] = []
        self._has_integers = False
        self._set_objective(sole_objective(model))
        rows = list(model.component_data_objects(pyo.Constraint, active=True))
        # A large model takes seconds to hand over, and the time limit covers that too.
        for first in range(0, len(rows), 5000):
            if should_stop():
                raise TimeoutError
            self.add(rows[first : first + 5000])

    def _set_objective(self, objective: Any) -> None:
        """HiGHS's tolerances are absolute, so scale the costs: at first by a typical one, then by the optimum."""
        columns, costs, self._constant = self._matrix.linear(objective.expr, objective)
        self._priced, self._costs = np.array(columns, dtype=np.int32), np.array(costs)
        self._sizes = np.abs(self._costs[self._costs != 0]) if any(costs) else np.ones(1)
        self._add_columns()
        self._rescale(min(256 / np.median(self._sizes), 1e7 / self._sizes.max()))

    def _rescale(self, scale: float) -> None:
        self._scale = 2.0 ** round(math.log2(min(scale, _LARGEST_SCALED_COST / self._sizes.max())))
        self._check(self._highs.changeColsCost(len(self._priced), self._priced, self._costs * self._scale))
        self._highs.changeObjectiveOffset(self._constant * self._scale)

    def trusted(self, scaled_bound: float) -> float:
        """A bound, or −∞ if tolerances could have made it. Near 0 that depends on whether any cost is as small."""
        if max(abs(scaled_bound), self._sizes.min() * self._scale) < _LEAST_SCALED_BOUND:
            return -math.inf
        return scaled_bound / self._scale

    def _add_columns(self) -> None:
        first = self._highs.getNumCol()
        variables = self._matrix.variables[first:]
        if not variables:
            return
        bounds = np.array([variable.bounds for variable in variables], dtype=float)
        lower, upper = np.nan_to_num(bounds[:, 0], nan=-math.inf), np.nan_to_num(bounds[:, 1], nan=math.inf)
        self._check(self._highs.addVars(len(variables), lower, upper))
        whole = first + np.flatnonzero([variable.is_integer() for variable in variables])
        if len(whole):
            self._has_integers = True
            self._check(self._highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8)))

    def add(self, rows: Iterable[Row]) -> None:
        block = self._matrix.sparse(rows)
        self._add_columns()
        if block.rows:
            arrays = (np.array(block.starts), np.array(block.columns), np.array(block.coefficients))
            bounds = (np.array(block.lower), np.array(block.upper))
            self._check(self._highs.addRows(len(block.rows), *bounds, len(block.columns), *arrays))
            self._rows += block.rows

    def drop_slack(self, rows: list[Row]) -> None:
        basis = self._highs.getBasis()
        if not basis.valid:
            return
        wanted = set(map(id, rows))
        slack = [
            index
            for index, (row, status) in enumerate(zip(self._rows, basis.row_status, strict=True))
            if id(row) in wanted and status == highspy.HighsBasisStatus.kBasic
        ]
        self._check(self._highs.deleteRows(len(slack), np.array(slack, dtype=np.int32)))
        for index in slack:
            self._rows[index].deactivate()
        self._rows = [row for row in self._rows if row.active]

    def ranges(self, variables: list[Variable], ceiling: float, should_stop: Callable[[], bool]) -> Floats:
        columns = np.array([self._matrix.column_of[id(variable)] for variable in variables])
        return probe_ranges(self._highs.getLp(), columns, ceiling * self._scale, self._choice.threads, should_stop)

    def relax(self, seconds: float, watch: Watch) -> Outcome:
        if self._is_trivial():
            return self._trivial_outcome(Watch())
        self._configure(seconds, {"solve_relaxation": True})
        return self._linear_outcome(self._run(watch, integer=False).status)

    def solve(
        self,
        seconds: float,
        gap: float,
        watch: Watch,
        start: Values | None = None,
        node_limit: int | None = None,
        trust_start: bool = False,
    ) -> Outcome:
        if self._is_trivial():
            return self._trivial_outcome(watch)
        deadline = time.perf_counter() + seconds
        while True:
            outcome = self._search(deadline - time.perf_counter(), gap, watch, start, node_limit, trust_start)
            if outcome.status != "finished" or outcome.objective is None or outcome.bound > -math.inf:
                return outcome
            # Prohibitive prices had set the scale, and the costs that matter were lost in the tolerances.
            scale = self._scale
            self._rescale(1e3 * _LEAST_SCALED_BOUND / max(abs(outcome.objective), self._sizes.min()))
            if self._scale <= scale:
                return outcome

    def _search(
        self, seconds: float, gap: float, watch: Watch, start: Values | None, node_limit: int | None, trust_start: bool
    ) -> Outcome:
        if not self._has_integers:
            outcome = self.relax(seconds, watch)
            if outcome.objective is not None:
                watch.on_solution(outcome.objective)
            return outcome
        highs = self._highs
        highs.clearSolver()  # or the last solution would be taken as this solve's start
        # A good start pays only once HiGHS stops looking for plans of its own.
        searches = start is None or not trust_start
        options = {f"mip_heuristic_run_{name}": searches for name in _PRIMAL_HEURISTICS}
        finer_gap = gap / 100 if gap <= _FINE_GAP else gap
        limits = {"mip_rel_gap": finer_gap, "mip_abs_gap": 0.0, "mip_max_nodes": node_limit or highspy.kHighsIInf}
        self._configure(
            seconds, {"solve_relaxation": False, "mip_heuristic_effort": 0.05 * searches, **options, **limits}
        )
        if start is not None:
            self._pass_start(start)
        listener = self._run(watch, integer=True, start=start, gap=gap)
        taken = None if start is None else bool(listener.start_taken)
        if self._is_infeasible(listener.status):
            return Outcome("infeasible", math.inf, start_taken=taken)
        if listener.status not in (_Status.kOptimal, *_STOPPED):  # it failed, so nothing that it says is known
            return Outcome("stopped", start_taken=taken)
        info = highs.getInfo()
        objective = None
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            objective = self.load(highs.getSolution().col_value, info.objective_function_value)
            if start is not None and listener.start_taken is None:
                taken = holds(start)
            if objective != listener.last_objective:
                watch.on_solution(objective)
        # A solve that stops before its search begins leaves the bound at its default of 0.
        bound = self.trusted(info.mip_dual_bound) if info.mip_node_count >= 0 else -math.inf
        finished = listener.status == _Status.kOptimal or listener.gap_reached
        if not finished and not bound < math.inf:
            bound = -math.inf
        return Outcome("finished" if finished else "stopped", bound, objective, taken, max(info.mip_node_count, 0))

    def load(self, values: Iterable[float], scaled_objective: float) -> float:
        for variable, value in zip(self._matrix.variables, values, strict=True):
            variable.set_value(float(value), skip_validation=True)
        return scaled_objective / self._scale

    def _is_trivial(self) -> bool:
        return bool(self._matrix.broken_constant_rows) or not self._matrix.variables

    def _trivial_outcome(self, watch: Watch) -> Outcome:
        if self._matrix.broken_constant_rows:
            return Outcome("infeasible", math.inf)
        watch.on_solution(self._constant)
        return Outcome("finished", self._constant, self._constant)

    def _linear_outcome(self, status: Any) -> Outcome:
        if self._is_infeasible(status):
            return Outcome("infeasible", math.inf)
        if status != _Status.kOptimal:
            return Outcome("stopped")
        objective = self.load(self._highs.getSolution().col_value, self._highs.getObjectiveValue())
        return Outcome("finished", self.trusted(objective * self._scale), objective)

    def _is_infeasible(self, status: Any) -> bool:
        if status == _Status.kUnbounded:
            raise InputError("The model is unbounded: an added cost term can fall without limit.")
        return status == _Status.kInfeasible

    def _configure(self, seconds: float, options: Mapping[str, object]) -> None:
        choice, highs = self._choice, self._highs
        # The thread pool outlives a model, and a solve that asks for another size fails.
        if highs.getThreadSchedulerNumThreads() != choice.threads:
            highspy.Highs.resetThreadScheduler(True)
        # An LP's clock runs on from earlier solves of the same model; a MILP's starts again.
        spent = highs.getRunTime() if options["solve_relaxation"] else 0.0
        common = {"threads": choice.threads, "random_seed": choice.seed % 2**31, "time_limit": spent + max(seconds, 0)}
        presolve = "choose" if self._matrix.smallest_coefficient >= _SAFE_FOR_PRESOLVE else "off"
        for name, value in {**common, "presolve": presolve, **options, **choice.options}.items():
            self._check(highs.setOptionValue(name, str(value).lower()))

    def _pass_start(self, start: Values) -> None:
        column_of = self._matrix.column_of
        known = [(column_of[id(variable)], value) for variable, value in start if id(variable) in column_of]
        columns, values = np.array([column for column, _ in known]), np.array([value for _, value in known], float)
        if known:
            self._highs.setSolution(len(known), columns.astype(np.int32), values)

    def _run(self, watch: Watch, integer: bool, start: Values | None = None, gap: float = 0.0) -> Listener:
        highs, listener = self._highs, Listener(self.load, self.trusted, watch, start or [], gap)
        if integer:
            highs.cbMipInterrupt.subscribe(listener.on_node)
            highs.cbMipImprovingSolution.subscribe(listener.on_solution)
        else:
            highs.cbSimplexInterrupt.subscribe(listener.on_iteration)
            highs.cbIpmInterrupt.subscribe(listener.on_iteration)
        try:
            began = time.perf_counter()
            highs.run()
            # Presolve sometimes calls a feasible model infeasible, or fails, so such an end needs a second opinion.
            if highs.getModelStatus() not in (_Status.kOptimal, *_STOPPED):
                if integer:
                    highs.setOptionValue(
                        "time_limit", max(highs.getOptions().time_limit - (time.perf_counter() - began), 0)
                    )
                highs.clearSolver()
                highs.setOptionValue("presolve", "off")
                highs.run()
        finally:
            highs.clearCallbacks()
        if listener.error is not None:
            raise listener.error
        listener.status = highs.getModelStatus()
        return listener

    @staticmethod
    def _check(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused part of the model.")
