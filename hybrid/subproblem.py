"""The solve of one sub-network. It stands alone, so that it can run in another thread, process or machine."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..data.arrays import Decision
from ..heuristics.landscape import Search
from ..models.formulation import Reduction
from .engines import run_engine
from .problems import PROBLEMS
from .proof import Proof
from .run import Run
from .solvers import SolverChoice

_GAP = 1e-5


@dataclass(frozen=True, eq=False)
class Task:
    problem: str
    study: Any
    start: Decision
    solver: SolverChoice
    seconds: float
    heuristic: bool
    nodes: int


@dataclass(frozen=True, eq=False)
class Answer:
    """The best feasible plan, else the nearest to feasible, else None."""

    plan: Decision | None
    proved: bool
    milp_solves: int


def solve_task(task: Task, should_stop: Callable[[], bool] = lambda: False) -> Answer:
    """The problem's heuristic if asked for, then its own formulation from the best plan, for at most `nodes` nodes."""
    problem = PROBLEMS[task.problem]
    run = Run(partial(problem.physics.evaluate, task.study), task.seconds, _GAP, should_stop=should_stop)
    if run.should_stop():
        return Answer(None, False, 0)
    if problem.physics.obstacles(task.study):
        return Answer(None, True, 0)
    run.offer(task.start)
    nearest, milp_solves = None, 0
    if task.heuristic:
        search = Search(task.solver.seed, run.should_stop, start=task.start)
        run_engine(problem.heuristic, problem.landscape(task.study, search), problem.part_options)
        if (nearest := search.best) is not None:
            run.offer(nearest)
    if task.nodes and not run.should_stop():
        with suppress(TimeoutError):
            formulation = problem.formulation(task.study, reduction=Reduction(run.best, run.objective))
            proof = Proof(run, formulation, task.solver)
            proof.advance(task.heuristic and run.best is not None, node_limit=task.nodes)
            milp_solves = proof.notes["milp_solves"]
    return Answer(nearest if run.best is None else run.best, run.proved, milp_solves)
