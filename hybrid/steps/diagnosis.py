"""Why a case has no plan."""

from contextlib import suppress

from ...data.arrays import Decision
from ...physics.interruption import stoppable
from ..run.request import Request
from ..run.state import Run
from ..solvers import Watch, open_solver
from .heuristic import search

_MOST_SENTENCES = 20
_MOST_SECONDS, _GRACE_SECONDS = 20.0, 0.5


def explain(run: Run, request: Request) -> list[str]:
    """Sentences for a run that ended without a plan. With many states, there may be time only for the first."""
    sentences = [f"No feasible plan was found, and none was proved impossible. {_advice(run, request)}"]
    if run.status == "infeasible":
        sentences = ["No plan meets every limit."]
    with suppress(TimeoutError), stoppable(lambda: run.interrupted or run.overtime_seconds > _GRACE_SECONDS):
        nearest = _nearest_plan(run, request) if run.status == "infeasible" else run.nearest_miss
        sentences += [] if nearest is None else _shortcomings(run, request, nearest)
    return sentences


def _shortcomings(run: Run, request: Request, nearest: Decision) -> list[str]:
    evaluator = request.parts.evaluator
    if request.judge == "model":
        return []
    if request.extend is not None and evaluator.evaluate(request.study, nearest).feasible:
        if not run.proved:
            return []
        broken = [f"{violation}." for violation in run.judge(nearest).violations]
        return ["The case itself has a feasible plan, which the extension rules out.", *broken]
    aside = [] if request.extend is None else ["What follows leaves the extension aside."]
    return [*aside, *shortened(evaluator.shortcomings(request.study, nearest))]


def _advice(run: Run, request: Request) -> str:
    if run.history and run.history[-1].compiling:
        return "This first run was slow, since its loops were still being compiled. Run it again in a minute."
    if request.method in ("hybrid", "exact"):
        return "Allow more time, or give a plan to start from." if run.should_stop() else "Give a plan to start from."
    return (
        "Allow more time, or use" if run.should_stop() else "Use"
    ) + " 'hybrid', which can also prove that there is none."


def shortened(sentences: list[str]) -> list[str]:
    rest = len(sentences) - _MOST_SENTENCES
    return sentences[:_MOST_SENTENCES] + ([f"There are {rest} more like these."] if rest > 0 else [])


def _nearest_plan(run: Run, request: Request) -> Decision | None:
    """The plan with the least shortfall, from the problem's elastic model or else from its heuristic."""
    evaluator, study = request.parts.evaluator, request.study
    seconds = min(run.remaining_seconds, _MOST_SECONDS)
    side_run = Run(lambda decision: evaluator.evaluate(study, decision), seconds, run.gap, None, run.should_stop)
    with suppress(TimeoutError), stoppable(side_run.should_stop):
        if request.parts.elastic and (elastic := request.parts.elastic(study)) is not None:
            solver = open_solver(elastic.model, request.solver, side_run.should_stop)
            if solver.solve(side_run.remaining_seconds, run.gap, Watch(side_run.should_stop)).objective is not None:
                return elastic.read_plan()
    if run.nearest_miss is not None:
        return run.nearest_miss
    search(side_run, request, request.parts.heuristic, request.parts.brisk)
    return side_run.best if side_run.best is not None else side_run.nearest_miss
