"""The solve of one sub-network. It stands alone, so that it can run in another thread, process or machine."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...data.arrays import Decision
from ...heuristics.engines.by_name import run_engine
from ...heuristics.landscape import Search
from ...models.side.block import attach
from ...models.side.constraints import Side
from ...physics import Evaluation
from ...physics.interruption import stoppable
from ..run.request import Parts
from ..run.state import Run
from ..solvers import SolverChoice
from .cut_loop import Proof

_GAP = 1e-5


@dataclass(frozen=True, eq=False)
class Task:
    parts: Parts
    study: Any
    start: Decision
    solver: SolverChoice
    seconds: float
    iterations: int
    nodes: int
    trust_start: bool
    side: Side | None = None


@dataclass(frozen=True, eq=False)
class Answer:
    """The best feasible plan, else the nearest to feasible, else None."""

    plan: Decision | None
    milp_solves: int


def solve_task(task: Task, should_stop: Callable[[], bool] = lambda: False) -> Answer:
    """Annealing for `iterations`, then its MILP from the best plan, for at most `nodes` nodes."""
    parts, side = task.parts, task.side

    def judge(decision: Decision) -> Evaluation:
        plain = parts.evaluator.evaluate(task.study, decision)
        return plain if side is None else side.judged(task.study, decision, plain)

    run = Run(judge, task.seconds, _GAP, should_stop=should_stop)
    if run.should_stop() or parts.evaluator.obstacles(task.study, False):
        return Answer(None, 0)
    run.offer(task.start)
    nearest, milp_solves = None, 0
    if task.iterations:
        search = Search(task.solver.seed, run.should_stop, start=task.start)
        run_engine("sa", parts.landscape(task.study, search), {"iterations": task.iterations, "stall": task.iterations})
        if (nearest := search.incumbent) is not None:
            run.offer(nearest)
    if task.nodes and not run.should_stop():
        with suppress(TimeoutError), stoppable(run.should_stop):
            start = task.start if run.best is None else run.best
            model = (
                parts.local_model(task.study, start, side is not None)
                if parts.local_model
                else parts.formulation(task.study)
            )
            if side is not None:
                attach(model, side)
            proof = Proof(run, model, task.solver)
            proof.advance(task.trust_start and run.best is not None, node_limit=task.nodes)
            milp_solves = proof.notes["milp_solves"]
    return Answer(nearest if run.best is None else run.best, milp_solves)
