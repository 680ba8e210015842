"""HiGHS, driven through highspy.

Pyomo's own interface captures the process's output during a solve, which would swallow live progress, and it hides
the callbacks that progress, Ctrl-C and the cut loop need. So the rows go to highspy directly.
"""

import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from ...data import InputError
from ...data.arrays import Flags, Floats
from ...models.standard_form import StandardForm
from ..errors import SolverError
from .base import Backend, Job, Outcome, Programme, SolverChoice
from .listener import Listener

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit, _Status.kIterationLimit)
_PRIMAL_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
# Who asks for a gap this fine wants the very best plan. A small search finds it if it goes on a little past the gap.
_FINE_GAP = 1e-3
_PRECISE = {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-9, "presolve": "off"}


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused part of the model.")


def _set_option(highs: highspy.Highs, name: str, value: object) -> bool:
    """HiGHS spells its choices in lower case. A file's path must stay as it is."""
    text = str(value) if name.endswith("_file") else str(value).lower()
    return highs.setOptionValue(name, text) == highspy.HighsStatus.kOk


def new_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs


def hand_over(highs: highspy.Highs, programme: StandardForm) -> None:
    """Give HiGHS the columns and rows that it lacks, and the costs."""
    known = highs.getNumCol()
    _check(highs.addVars(len(programme.low) - known, programme.low[known:], programme.high[known:]))
    rows = programme.rows.only(np.arange(len(programme.rows)) >= highs.getNumRow())
    _check(highs.addRows(len(rows), rows.lower, rows.upper, len(rows.value), rows.starts, rows.column, rows.value))
    _check(highs.changeColsCost(len(programme.costs), np.arange(len(programme.costs)), programme.costs))
    highs.changeObjectiveOffset(programme.constant)


class HighsBackend(Backend):
    """The linear relaxation is kept, for its basis. Each search has a HiGHS of its own: one that has run before
    completes a start with an LP whose clock still counts the earlier runs, and drops the start if that is over."""

    def __init__(self, choice: SolverChoice) -> None:
        super().__init__(choice)
        self._relaxation = new_highs()
        for name, value in choice.options.items():
            if not _set_option(self._relaxation, name, value):  # HiGHS itself would only log it
                raise InputError(f"HiGHS has no option '{name}' that takes the value '{value}'.")

    def forget(self) -> None:
        self._relaxation = new_highs()

    def idle_rows(self, programme: Programme, values: Floats) -> Flags:
        basis = self._relaxation.getBasis()
        if not basis.valid or len(statuses := basis.row_status) != len(programme.rows):
            return super().idle_rows(programme, values)
        return np.array([status == highspy.HighsBasisStatus.kBasic for status in statuses], dtype=bool)

    def run(self, programme: Programme, job: Job) -> tuple[Outcome, Floats | None]:
        highs = self._relaxation if job.relaxed and not job.second_opinion else new_highs()
        hand_over(highs, programme)
        self._configure(highs, job)
        listener = Listener(job)
        if job.relaxed:
            highs.cbSimplexInterrupt.subscribe(listener.on_iteration)
            highs.cbIpmInterrupt.subscribe(listener.on_iteration)
        else:
            whole = np.flatnonzero(programme.is_integer)
            _check(highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8)))
            if job.start is not None:
                highs.setSolution(len(job.start[0]), job.start[0].astype(np.int32), job.start[1])
            highs.cbMipInterrupt.subscribe(listener.on_node)
            highs.cbMipImprovingSolution.subscribe(listener.on_solution)
        try:
            highs.run()
        finally:
            highs.clearCallbacks()
        if listener.error is not None:
            raise listener.error
        return _ending(highs, job, listener)

    def _configure(self, highs: highspy.Highs, job: Job) -> None:
        choice = self.choice
        # The thread pool outlives a model, and a solve that asks for another size fails.
        if highs.getThreadSchedulerNumThreads() != choice.threads:
            highspy.Highs.resetThreadScheduler(True)
        # A good start pays only once HiGHS stops looking for plans of its own.
        searches = job.start is None or not job.trust_start
        options: dict[str, object] = {
            "threads": choice.threads,
            "random_seed": choice.seed % 2**31,
            "time_limit": highs.getRunTime() + job.seconds,
            "mip_rel_gap": job.gap / 100 if job.gap <= _FINE_GAP else job.gap,
            "mip_abs_gap": 0.0,
            "presolve": "choose" if choice.presolve else "off",
            "mip_max_nodes": job.node_limit or highspy.kHighsIInf,
            "mip_heuristic_effort": 0.05 * searches,
            **{f"mip_heuristic_run_{name}": searches for name in _PRIMAL_HEURISTICS},
            **choice.options,
            **(_PRECISE if job.precise else {}),
        }
        if job.second_opinion:
            presolved = str(options.get("presolve")).lower() != "off"
            options |= {"presolve": "off" if presolved else "on", "random_seed": (choice.seed + 1) % 2**31}
        for name, value in options.items():
            if not _set_option(highs, name, value):
                raise SolverError(f"HiGHS refused the option '{name}'.")


def _ending(highs: highspy.Highs, job: Job, listener: Listener) -> tuple[Outcome, Floats | None]:
    status, info = highs.getModelStatus(), highs.getInfo()
    taken = None if job.start is None or job.relaxed else bool(listener.start_taken)
    if status == _Status.kInfeasible:
        return Outcome("infeasible", math.inf, start_taken=taken), None
    if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
        return Outcome("unbounded"), None
    if status not in (_Status.kOptimal, *_STOPPED):
        return Outcome("failed"), None
    values, objective = np.array(highs.getSolution().col_value), info.objective_function_value
    if job.relaxed:
        return (
            (Outcome("finished", objective, objective), values)
            if status == _Status.kOptimal
            else (Outcome("stopped"), None)
        )
    solved = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    if solved and job.start is not None and listener.start_taken is None:
        taken = listener.is_start(values)
    finished = status == _Status.kOptimal or listener.gap_reached
    # A solve that stops before its search begins leaves the bound at its default of 0.
    bound = info.mip_dual_bound if info.mip_node_count >= 0 and info.mip_dual_bound < math.inf else -math.inf
    outcome = Outcome("finished" if finished else "stopped", bound, objective, taken, max(info.mip_node_count, 0))
    return replace(outcome, by_presolve=not outcome.nodes), values if solved else None
