"""Any other solver that Pyomo knows. It reports only when it ends, so there is no live progress."""

import logging
import math
import subprocess
import tempfile
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core.expr import LinearExpression
from pyomo.opt.solver import SystemCallSolver

from ...data import InputError
from ...data.arrays import Floats
from ...models.formulation import Model
from .base import Backend, Job, Outcome, Programme, SolverChoice

_GAP_OPTIONS = {"cbc": "ratio", "glpk": "mipgap", "cplex": "mipgap"}
_PRECISE_OPTIONS = {"scip": {"numerics/feastol": 1e-9}}
_SECOND_OPTIONS: dict[str, dict[str, object]] = {
    "scip": {"presolving/maxrounds": 0},
    "cbc": {"preprocess": "off", "presolve": "off"},
    "glpk": {"nointopt": "", "nopresol": ""},
}


def other_backend(choice: SolverChoice) -> Backend:
    for candidate in (choice.name, f"{choice.name}_direct"):
        if candidate in SolverFactory and (solver := SolverFactory(candidate)).available():
            return _CurrentInterface(choice, solver)
    with _quiet():
        solver = pyo.SolverFactory(choice.name) if choice.name in pyo.SolverFactory else None
        if solver is not None and solver.available(exception_flag=False):
            return _OlderInterface(choice, solver)
    raise InputError(
        f"The solver '{choice.name}' is not installed, or Pyomo does not know it. For 'scip', install pyscipopt."
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs to standard output, which `--json` keeps for the result."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _as_model(programme: Programme, job: Job) -> Model:
    model, rows = pyo.ConcreteModel(), programme.rows
    bounds, whole = np.c_[programme.low, programme.high].tolist(), programme.is_integer & (not job.relaxed)
    model.x = pyo.Var(
        range(len(bounds)),
        bounds=lambda m, j: tuple(bounds[j]),
        domain=lambda m, j: pyo.Integers if whole[j] else pyo.Reals,
    )
    x = list(model.x.values())
    terms = [value * x[j] for j, value in zip(rows.column.tolist(), rows.value.tolist(), strict=True)]
    ends = [*rows.starts.tolist(), len(terms)]
    model.rows = pyo.ConstraintList()
    for index, (low, high) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist(), strict=True)):
        body = LinearExpression(terms[ends[index] : ends[index + 1]] or [0 * x[0]])
        if low > -math.inf or high < math.inf:
            model.rows.add(body == low if low == high else (low, body, high))
    for relation in programme.nonlinear_rows(x):
        model.rows.add(relation)
    priced = [cost * x[j] for j, cost in enumerate(programme.costs.tolist()) if cost]
    model.cost = pyo.Objective(expr=programme.constant + pyo.quicksum(priced) + programme.nonlinear_cost(x))
    if job.start is not None:  # SCIP's interface needs a value for every integer
        start = np.clip(0.0, programme.low, programme.high)
        start[job.start[0]] = job.start[1]
        for j in np.flatnonzero(whole).tolist():
            x[j].set_value(float(start[j]), skip_validation=True)
    return model


class _PyomoBackend(Backend):
    takes_nonlinear = True

    def __init__(self, choice: SolverChoice, solver: Any) -> None:
        super().__init__(choice)
        self._solver, self._family = solver, choice.family

    def run(self, programme: Programme, job: Job) -> tuple[Outcome, Floats | None]:
        deadline = time.perf_counter() + job.seconds
        model = _as_model(programme, job)
        if job.should_stop() or (seconds := deadline - time.perf_counter()) <= 0:
            return Outcome("stopped"), None
        options = {
            **self.choice.options,
            **(_PRECISE_OPTIONS.get(self._family, {}) if job.precise else {}),
            **(_SECOND_OPTIONS.get(self._family, {}) if job.second_opinion else {}),
        }
        with _quiet():
            try:
                outcome = self._solve(model, replace(job, seconds=seconds), options)
            except (KeyError, ValueError, NotImplementedError) as error:
                raise InputError(f"The solver '{self.choice.name}' refused the model or an option: {error}") from error
        if outcome.objective is None:
            return outcome, None
        values = np.clip([x.value or 0.0 for x in model.x.values()], programme.low, programme.high)
        return outcome, values

    @abstractmethod
    def _solve(self, model: Model, job: Job, options: dict[str, object]) -> Outcome:
        """The model's variables hold the solution if the outcome has an objective."""


class _CurrentInterface(_PyomoBackend):
    def _solve(self, model: Model, job: Job, options: dict[str, object]) -> Outcome:
        wanted = {"rel_gap": job.gap, "abs_gap": 0.0, "warmstart_discrete_vars": job.start is not None}
        results = self._solver.solve(
            model,
            time_limit=min(job.seconds, 1e9),
            threads=self.choice.threads,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=options,
            **{name: value for name, value in wanted.items() if name in self._solver.config},
        )
        ending, endings = results.termination_condition, TerminationCondition
        if ending == endings.provenInfeasible:
            return Outcome("infeasible", math.inf)
        if ending in (endings.unbounded, endings.infeasibleOrUnbounded):
            return Outcome("unbounded")
        objective = None
        if results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible):
            results.solution_loader.load_vars()
            objective = results.incumbent_objective
        bound = _finite_bound(results.objective_bound)
        if ending == endings.convergenceCriteriaSatisfied:
            return Outcome("finished", bound, objective)
        if ending == endings.interrupted:
            return Outcome("interrupted", bound, objective)
        if ending in (endings.maxTimeLimit, endings.iterationLimit):
            return Outcome("stopped", bound, objective)
        return Outcome("failed")


class _OlderInterface(_PyomoBackend):
    """Most of these run a program and read its log, which is not to be trusted for the bound of a finished search.
    So that bound follows from the gap, where the solver is known to have been given it."""

    def _solve(self, model: Model, job: Job, options: dict[str, object]) -> Outcome:
        solver, began = self._solver, time.perf_counter()
        if has_gap := isinstance(solver, SystemCallSolver) and self._family in _GAP_OPTIONS:
            options[_GAP_OPTIONS[self._family]] = job.gap
        arguments = {"warmstart": True} if job.start is not None and solver.warm_start_capable() else {}
        # GLPK takes whole seconds. Pyomo ends the program a second after this limit, if it has not kept to it.
        seconds = min(math.ceil(job.seconds) if self._family == "glpk" else job.seconds, 2_000_000)
        try:
            results, log = self._logged(model, load_solutions=False, options=options, timelimit=seconds, **arguments)
        except subprocess.TimeoutExpired:
            TempfileManager.pop()
            return Outcome("stopped")
        ending, endings = results.solver.termination_condition, pyo.TerminationCondition
        # CBC calls a model infeasible if the time runs out in its preprocessing.
        in_time = time.perf_counter() - began < seconds
        if ending == endings.infeasible or "HAS NO PRIMAL FEASIBLE SOLUTION" in log:
            return Outcome("infeasible", math.inf) if in_time else Outcome("stopped")
        if (
            ending in (endings.unbounded, endings.infeasibleOrUnbounded)
            or "NO DUAL FEASIBLE" in log
            or "UNBOUNDED" in log
        ):
            return Outcome("unbounded")
        objective = None
        if len(results.solution) and ending in (endings.optimal, endings.feasible, endings.maxTimeLimit):
            model.solutions.load_from(results)
            objective = pyo.value(model.cost, exception=False)
        if objective is not None and (ending == endings.optimal or "MIP GAP TOLERANCE REACHED" in log):
            bound = objective - job.gap * abs(objective) if has_gap else _finite_bound(results.problem.lower_bound)
            return Outcome("finished", min(bound, objective), objective)
        return Outcome(
            "failed" if in_time and objective is None and ending == endings.error else "stopped", objective=objective
        )

    def _logged(self, model: Model, **arguments: object) -> tuple[Any, str]:
        if not isinstance(self._solver, SystemCallSolver):
            return self._solver.solve(model, **arguments), ""
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "solver.log")
            return self._solver.solve(model, logfile=str(log), **arguments), log.read_text(errors="replace")


def _finite_bound(bound: float | None) -> float:
    return float(bound) if bound is not None and abs(bound) < 1e19 else -math.inf
