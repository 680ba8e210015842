"""Any other solver that Pyomo knows. It reports only when it ends, so there is no live progress."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.repn import generate_standard_repn

from ...data import InputError
from ...models.formulation import Model, Row, Values
from ..errors import SolverError
from .base import HUGE_COEFFICIENT, Outcome, Solver, SolverChoice, Watch, refuse_huge, sole_objective

# The names of the time limit and the relative gap in the solvers that have only Pyomo's older interface.
_OLDER_LIMITS = {"cbc": ("seconds", "ratio"), "glpk": ("tmlim", "mipgap"), "cplex": ("timelimit", "mipgap")}


def find_solver(name: str) -> tuple[Any, bool]:
    """The solver, and whether it has Pyomo's current interface."""
    for candidate in (name, f"{name}_direct"):
        if candidate in SolverFactory and (solver := SolverFactory(candidate)).available():
            return solver, True
    with _quiet():
        solver = pyo.SolverFactory(name) if name in pyo.SolverFactory else None
        if solver is not None and solver.available(exception_flag=False):
            return solver, False
    raise InputError(f"The solver '{name}' is not installed, or Pyomo does not know it. For 'scip', install pyscipopt.")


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


class PyomoSolver(Solver):
    def __init__(self, model: Model, choice: SolverChoice) -> None:
        self._model, self._choice = model, choice
        self._solver, self._is_current = find_solver(choice.name)
        self._objective = sole_objective(model)
        self.add(model.component_data_objects(pyo.Constraint, active=True))

    def add(self, rows: Iterable[Row]) -> None:
        for row in rows:
            coefficients = generate_standard_repn(row.body, quadratic=False).linear_coefs
            if not all(abs(coefficient) < HUGE_COEFFICIENT for coefficient in coefficients):
                raise refuse_huge(row.name)

    def drop_slack(self, rows: list[Row]) -> None:
        for row in rows:
            if row.slack() > 1e-6:
                row.deactivate()

    def relax(self, seconds: float, watch: Watch) -> Outcome:
        whole = [variable for variable in self._model.component_data_objects(pyo.Var) if variable.is_integer()]
        saved = [(variable.domain, variable.bounds) for variable in whole]
        for variable, (_, bounds) in zip(whole, saved, strict=True):
            variable.domain, variable.bounds = pyo.Reals, bounds
        try:
            return self.solve(seconds, 0.0, Watch())
        finally:
            for variable, (domain, _) in zip(whole, saved, strict=True):
                variable.domain = domain

    def solve(
        self,
        seconds: float,
        gap: float,
        watch: Watch,
        start: Values | None = None,
        node_limit: int | None = None,
        trust_start: bool = False,
    ) -> Outcome:
        for variable, value in start or []:
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        run = self._run_current if self._is_current else self._run_older
        with _quiet():
            try:
                outcome = run(max(seconds, 0.01), gap, start is not None)
            except (KeyError, ValueError) as error:
                raise InputError(f"The solver '{self._choice.name}' refused the model or an option: {error}") from error
        if outcome.objective is not None:
            watch.on_solution(outcome.objective)
        return outcome

    def _run_current(self, seconds: float, gap: float, warm: bool) -> Outcome:
        wanted = {"rel_gap": gap, "abs_gap": 0.0, "warmstart_discrete_vars": warm}
        results = self._solver.solve(
            self._model,
            time_limit=min(seconds, 1e9),
            threads=self._choice.threads,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=dict(self._choice.options),
            **{name: value for name, value in wanted.items() if name in self._solver.config},
        )
        ending = results.termination_condition
        if ending == TerminationCondition.provenInfeasible:
            return Outcome("infeasible", math.inf)
        objective = None
        if results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible):
            results.solution_loader.load_vars()
            objective = results.incumbent_objective
        bound = _finite_bound(results.objective_bound)
        if ending == TerminationCondition.convergenceCriteriaSatisfied:
            return Outcome("finished", bound, objective)
        if ending == TerminationCondition.interrupted:
            return Outcome("interrupted", bound, objective)
        if ending in (TerminationCondition.maxTimeLimit, TerminationCondition.iterationLimit):
            return Outcome("stopped", bound, objective)
        raise SolverError(f"The solver '{self._choice.name}' ended with the status '{ending.name}'.")

    def _run_older(self, seconds: float, gap: float, warm: bool) -> Outcome:
        options, whole_seconds = dict(self._choice.options), math.ceil(min(seconds, 2e6))
        arguments: dict[str, object] = {"warmstart": True} if warm and self._solver.warm_start_capable() else {}
        if names := _OLDER_LIMITS.get(self._choice.name.split("_")[0]):
            options.update(zip(names, (whole_seconds, gap), strict=True))
        else:
            arguments["timelimit"] = whole_seconds
        results = self._solver.solve(self._model, load_solutions=False, options=options, **arguments)
        ending, endings = results.solver.termination_condition, pyo.TerminationCondition
        if ending == endings.infeasible:
            return Outcome("infeasible", math.inf)
        if ending not in (endings.optimal, endings.feasible, endings.maxTimeLimit, endings.intermediateNonInteger):
            raise SolverError(f"The solver '{self._choice.name}' ended with the status '{ending}'.")
        objective = None
        if len(results.solution) and ending != endings.intermediateNonInteger:
            self._model.solutions.load_from(results)
            objective = pyo.value(self._objective, exception=False)
        if ending != endings.optimal or objective is None:
            return Outcome("stopped", objective=objective)
        # Some of these interfaces report the objective as the bound, although the solver stopped at the gap.
        return Outcome(
            "finished", min(_finite_bound(results.problem.lower_bound), objective - gap * abs(objective)), objective
        )


def _finite_bound(bound: float | None) -> float:
    return float(bound) if bound is not None and abs(bound) < 1e19 else -math.inf
