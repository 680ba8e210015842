"""A quick lower bound on a static expansion whose loads only consume: one flow, no voltages, and integer transformers.

Measure all power along the direction of the total load, on which no load and no loss is negative. Then, in any plan:

1. An arc delivers at least `flow`, the peak's load behind it, at no more than the highest source's voltage V. So its
   current is at least flow / V. That is within its rating, and loses at least r · flow² / V².
2. Another scenario has at least some share of the peak's load at every bus, and so that share of every flow.
3. A substation gives at least the flows that leave it. All the sources together give the losses too.

So every feasible plan, less its idle branches, is a point of this model at no more than its cost. The model's other
points are no plans.
"""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Floats
from ...data.problems.expansion.study import ExpansionStudy
from ..feeder.arcs import Arcs
from ..formulation import Model, minimise
from .formulation import offered_lines
from .investments import investment_cost, investment_sets
from .substations import first_tangents, substation_units, substation_variables, substations_of

# Tangents at these shares of an arc's most flow miss a square by at most 3 %, down to the last.
_TANGENTS = (1.4 ** -np.arange(9)).tolist()


def transport_model(study: ExpansionStudy) -> Model:
    feeder, model = study.feeder, pyo.ConcreteModel(name="transport")
    lines, choice = offered_lines(study)
    arcs, voltage_pu = Arcs(feeder, lines, study.must_close), float(feeder.source_voltage_pu.max())
    turn = np.exp(-1j * np.angle(feeder.load_pu[feeder.peak, ~feeder.is_source].sum()))
    loads = (feeder.load_pu * turn).real
    load = loads[feeder.peak]
    investment_sets(model, study, [])
    substation_variables(model, study)
    substation_units(model, study)
    flows(model, arcs, load, np.minimum(voltage_pu * arcs.rating_pu, load[~feeder.is_source].sum()))
    one_way_in(model, arcs)
    capacities(model, study, arcs, load, ((arcs.r_pu + 1j * arcs.x_pu) * turn).real / voltage_pu**2)
    draws = (load > 0) & ~feeder.is_source
    shares = (loads[:, draws] / load[draws]).min(axis=1, initial=1.0)
    loss_prices = study.loss_price_per_kw[0] @ shares**2 * feeder.base_kva * arcs.r_pu / voltage_pu**2
    prices = enumerate(
        zip(study.choice_cost[arcs.branch, choice[arcs.line]].tolist(), loss_prices.tolist(), strict=True)
    )
    running = pyo.quicksum(line * model.feeds[a] + loss * model.flow_sq[a] for a, (line, loss) in prices)
    minimise(model, running + investment_cost(model, study, {}))
    return model


def flows(model: Model, arcs: Arcs, load: Floats, most: Floats) -> None:
    """Σ_{a into j} flow[a] − Σ_{a from j} flow[a] = load[j], with load[j] · feeds[a] ≤ flow[a] ≤ most[a] · feeds[a];
    and flow_sq[a] ≥ 2 t · flow[a] − t² · feeds[a] at several t"""
    every = range(len(arcs))
    model.feeds = pyo.Var(every, bounds=(0, 1))
    model.flow = pyo.Var(every, bounds=lambda m, a: (0, float(most[a])))
    model.flow_sq = pyo.Var(every, bounds=lambda m, a: (0, float(most[a]) ** 2))
    model.balance = pyo.Constraint(
        arcs.fed_buses,
        rule=lambda m, j: (
            sum(m.flow[a] for a in arcs.into[j]) - sum(m.flow[a] for a in arcs.out_of[j]) == float(load[j])
        ),
    )
    model.least_flow = pyo.Constraint(every, rule=lambda m, a: m.flow[a] >= float(load[arcs.end[a]]) * m.feeds[a])
    model.most_flow = pyo.Constraint(every, rule=lambda m, a: m.flow[a] <= float(most[a]) * m.feeds[a])
    model.tangents = pyo.ConstraintList()
    for a in every:
        for t in (share * float(most[a]) for share in _TANGENTS):
            model.tangents.add(model.flow_sq[a] >= 2 * t * model.flow[a] - t**2 * model.feeds[a])


def one_way_in(model: Model, arcs: Arcs) -> None:
    """Σ_{a into j} feeds[a] = 1, or ≤ 1 with no load; and a bus feeds over a branch only if it is fed over another"""
    model.one_way_in, model.fed_first = pyo.ConstraintList(), pyo.ConstraintList()
    is_loaded = arcs.feeder.is_loaded
    for j in arcs.fed_buses:
        fed = sum(model.feeds[a] for a in arcs.into[j])
        model.one_way_in.add(fed == 1 if is_loaded[j] else fed <= 1)
        onward = defaultdict(list)
        for a in arcs.out_of[j]:
            onward[arcs.branch[a]].append(model.feeds[a])
        for branch, feeds in onward.items():
            model.fed_first.add(sum(feeds) <= sum(model.feeds[a] for a in arcs.into[j] if arcs.branch[a] != branch))


def capacities(model: Model, study: ExpansionStudy, arcs: Arcs, load: Floats, loss_per_flow_sq: Floats) -> None:
    """load[s] + Σ_{a from s} flow[a] ≤ capacity[s]; and Σ load + Σ losses ≤ Σ capacity, if every source has one"""
    first_tangents(model, substations_of(model, study, load, arcs.start, np.ones(len(arcs)), model.flow), 1)
    if len(study.substation_bus) == study.feeder.is_source.sum():
        mva = study.feeder.base_kva / 1000
        lost = pyo.quicksum(loss * model.flow_sq[a] for a, loss in enumerate(loss_per_flow_sq.tolist()))
        model.substation_rating.add(mva * (float(load.sum()) + lost) <= sum(model.capacity_mva.values()))
