"""The first bound on any grid, and the first plan for a large one, from the relaxation that transports."""

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ...data.arrays import Floats
from ...data.features import ANY_SOLVER, HORIZON, RESTRICTIONS, Feature
from ...data.problems.transmission.study import TransmissionStudy
from ...data.states import State
from ...heuristics.transmission.landscape import is_large
from ...heuristics.transmission.transport import Transport
from ...models.side.multipliers import Multipliers
from ...models.transmission.terms import built_terms
from ...models.transmission.transport import TransportModel
from ..kernel.routes import Route, Router
from ..run.request import Request
from ..steps.guiding import guiding_study

_MOST_DIVES = 5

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
    """Each state begins with every unit at its cheaper limit, and gets its linear programme as time allows.

    Side constraints are dualised, with a step of their multipliers after each round, for up to `most_programmes`.
    """

    name, supports, leads = "transport", LINEAR | RESTRICTIONS | {Feature.SCENARIO_PRICES}, True
    most_states: int = 500
    most_programmes: int = 12

    def misfit(self, request: Request[TransmissionStudy]) -> str:
        is_slow = len(request.study.conditions) > self.most_states and request.reduction is not None
        merges = Feature.SCENARIO_PRICES not in request.parts.features(request.study) if is_slow else False
        return f"with over {self.most_states} states, it runs within aggregation" if merges else ""

    def open(self, router: Router[TransmissionStudy]) -> None:
        run, request = router.run, router.request
        study = request.parts.evaluator.lenient(request.study)
        states = [state for state, share in study.cost_shares.items() if share or study.weight(state)]
        floors = np.array([(weight := study.weight(state)) and weight * study.at(state).cost_floor for state in states])
        run.raise_bound(float(floors.sum()) + request.side_floor)
        if is_large(study) and run.best is None and not run.is_over:
            with run.phase("all built"):  # which most grids can run, and which stands if the dive is cut short
                run.offer(study.all_built)
        with run.phase("relaxation") if is_large(study) and not run.is_over else nullcontext():
            if (side := request.side) is None:
                return run.raise_bound(_relax(router, study, states, floors)[0])
            multipliers = Multipliers(side)
            for _ in range(max(self.most_programmes // len(states or [0]), 1)):
                constant, prices = multipliers.dualised()
                repriced, left = side.underpriced(study, prices)
                bound, new_circuits = _relax(router, repriced, states, floors)
                run.raise_bound(bound + constant + left)
                values = side.gathered({"build": built_terms(study, np.maximum.accumulate(new_circuits))})
                if run.is_over or not multipliers.update(study, values, abs(bound), int((new_circuits > 0).sum())):
                    break


def _relax(
    router: Router[TransmissionStudy], study: TransmissionStudy, states: list[State], floors: Floats
) -> tuple[float, Floats]:
    """The bound at this study's costs, and the circuits that it uses by stage."""
    model, bounds, new_circuits = TransportModel(study), floors.copy(), np.zeros(study.added(study.all_built).shape)
    for index, state in enumerate(states):
        if router.run.is_over or (duals := _transport(router).duals(state, study.cost)) is None:
            break
        bounds[index] = np.fmax(bounds[index], model.bound(state, duals))
        new_circuits[state.stage] = np.maximum(new_circuits[state.stage], _transport(router).new_circuits())
    return float(bounds.sum()), new_circuits


def _transport(router: Router[TransmissionStudy]) -> Transport:
    """The dive goes on from the basis that the bound ends with."""
    lenient, should_stop = router.request.parts.evaluator.lenient, router.run.should_stop
    return router.shared(Transport, lambda: Transport(lenient(router.request.study), should_stop))


def dive(router: Router[TransmissionStudy]) -> Request[TransmissionStudy]:
    """The request, with the best plan as its start. A dive's plan that needs repairs beats building everything.

    With side constraints it dives again at each step of their multipliers.
    """
    run, request, study = router.run, router.request, router.request.study
    if run.is_over:
        return request
    # A dive rounds up, so its multipliers would be far too high for the ants.
    own, plans = replace(request, multipliers=request.multipliers and Multipliers(request.multipliers.side)), []
    with run.phase("dive"):
        for _ in range(_MOST_DIVES):
            plan = _transport(router).dived(np.zeros_like(study.all_built), guiding_study(own, None).cost, batch=1.0)
            if run.should_stop():  # an unfinished dive sheds load, and judging it would overrun the limit
                return request
            plans.append(plan)
            run.offer(plan)
            if own.multipliers is None or not own.multipliers.follow(study, plan, float(study.investment(plan).sum())):
                break
    is_best_trivial = run.best is None or np.array_equal(run.best, study.all_built)
    return replace(request, start=plans[0] if is_best_trivial else run.best)
