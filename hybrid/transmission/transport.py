"""The first bound on any grid, and the first plan for a large one, from the relaxation that transports."""

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ...data.features import ANY_SOLVER, HORIZON, Feature
from ...data.problems.transmission.study import TransmissionStudy
from ...heuristics.transmission.landscape import is_large
from ...heuristics.transmission.transport import Transport
from ...models.transmission.transport import TransportModel
from ..kernel.routes import Route, Router
from ..run.request import Request

# What is the same in every scenario, and linear.
LINEAR = (
    HORIZON
    | ANY_SOLVER
    | {
        Feature.OUTAGES,
        Feature.PRICED_DISPATCH,
        Feature.DC_LINKS,
        Feature.PHASE_SHIFTS,
        Feature.ANGLE_LIMITS,
        Feature.NEGATIVE_REACTANCE,
    }
)


@dataclass(frozen=True)
class TransportBound(Route[TransmissionStudy, None]):
    """Each state begins with every unit at its cheaper limit, and gets its linear programme as time allows."""

    name, supports, leads = "transport", LINEAR | {Feature.SCENARIO_PRICES}, True
    most_states: int = 500

    def misfit(self, request: Request[TransmissionStudy]) -> str:
        is_slow = len(request.study.conditions) > self.most_states and request.reduction is not None
        merges = Feature.SCENARIO_PRICES not in request.parts.features(request.study) if is_slow else False
        return f"with over {self.most_states} states, it runs within aggregation" if merges else ""

    def open(self, router: Router[TransmissionStudy]) -> None:
        run, study = router.run, router.request.parts.evaluator.lenient(router.request.study)
        states = [state for state, share in study.cost_shares.items() if share or study.weight(state)]
        bounds = np.array([(weight := study.weight(state)) and weight * study.at(state).cost_floor for state in states])
        run.raise_bound(float(bounds.sum()))
        if is_large(study) and run.best is None and not run.is_over:
            with run.phase("all built"):  # which most grids can run, and which stands if the dive is cut short
                run.offer(study.all_built)
        with run.phase("relaxation") if is_large(study) and not run.is_over else nullcontext():
            model = TransportModel(study)
            for index, state in enumerate(states):
                if run.is_over or (duals := _transport(router).duals(state)) is None:
                    break
                bounds[index] = np.fmax(bounds[index], model.bound(state, duals))
            run.raise_bound(float(bounds.sum()))


def _transport(router: Router[TransmissionStudy]) -> Transport:
    """The dive goes on from the basis that the bound ends with."""
    lenient, should_stop = router.request.parts.evaluator.lenient, router.run.should_stop
    return router.shared(Transport, lambda: Transport(lenient(router.request.study), should_stop))


def dive(router: Router[TransmissionStudy]) -> Request[TransmissionStudy]:
    """The request, with the best plan as its start. A dive's plan that needs repairs beats building everything."""
    run, request, study = router.run, router.request, router.request.study
    if run.is_over:
        return request
    with run.phase("dive"):
        plan = _transport(router).dived(np.zeros_like(study.all_built), study.cost, batch=1.0)
        if run.should_stop():  # an unfinished dive sheds load, and judging it would overrun the limit
            return request
        run.offer(plan)
    is_best_trivial = run.best is None or np.array_equal(run.best, study.all_built)
    return replace(request, start=plan if is_best_trivial else run.best)
