"""What an analyst would write without gridbound: a textbook transmission MILP on HiGHS, and a cone model on SCIP."""

import time

import pyomo.environ as pyo
from gridbound.data import Case
from gridbound.data.loading import make_study
from gridbound.data.states import State
from gridbound.models import build_model
from gridbound.models.formulation import Model
from gridbound.models.transmission.ranges import StateRanges
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition


def textbook_model(case: Case) -> Model:
    """The disjunctive model, with a flow for each circuit, ordered circuits and our own shortest-path big-M."""
    study, model = make_study(case), pyo.ConcreteModel()
    (conditions,) = study.conditions
    buses, corridors = range(len(study.bus_ids)), range(len(study.corridor_ids))
    circuits = [(c, k) for c in corridors for k in range(1, study.max_new[c] + 1)]
    outages = [c for c in corridors if study.n_minus_1 and study.existing[c] + study.max_new[c]]
    model.build, model.rows = pyo.Var(circuits, domain=pyo.Binary), pyo.ConstraintList()
    model.cost = pyo.Objective(expr=sum(float(study.cost[c]) * model.build[c, k] for c, k in circuits))
    for c, k in circuits:
        if k > 1:
            model.rows.add(model.build[c, k] <= model.build[c, k - 1])
    model.state = pyo.Block([-1, *outages])
    for outage, block in model.state.items():
        state = StateRanges(study, State(outage=None if outage < 0 else outage))
        block.angle, block.flow = pyo.Var(buses), pyo.Var(circuits)
        block.generation = pyo.Var(buses, bounds=lambda b, i: (conditions.gen_min_mw[i], conditions.gen_max_mw[i]))
        block.angle[0].fix(0)
        balance = [block.generation[i] for i in buses]
        for c, name in enumerate(study.corridor_ids):
            start, end, limit = study.from_bus[c], study.to_bus[c], state.limits_mw[name][1]
            each, big_m = (
                (block.angle[start] - block.angle[end]) / float(study.reactance_pu[c]),
                state.ranges[name][0][1],
            )
            total = state.in_service(name, 0) * each
            if state.in_service(name, 0):
                model.rows.add((-limit, each, limit))
            for k in range(1, study.max_new[c] + 1):
                if state.in_service(name, k) > state.in_service(name, k - 1):
                    total += block.flow[c, k]
                    for sign in (1, -1):
                        model.rows.add(sign * block.flow[c, k] <= limit * model.build[c, k])
                        model.rows.add(sign * (block.flow[c, k] - each) <= big_m * (1 - model.build[c, k]))
            balance[start], balance[end] = balance[start] - total, balance[end] + total
        for i in buses:
            model.rows.add(balance[i] == float(conditions.demand_mw[i]))
    return model


def cone_model(case: Case) -> Model:
    """The package's own MINLP, with each equation of current relaxed to its second-order cone."""
    model = build_model(case, nonlinear=True)
    for block in model.block_data_objects():
        for row in getattr(block, "ohms_law", {}).values():
            product, squares = row.expr.args
            row.set_value(squares <= product)
    return model


def run_baseline(name: str, case: Case, time_limit: float, threads: int, seed: int) -> dict[str, object]:
    """The objective is the solver's own, and the time includes building the model."""
    began = time.perf_counter()
    if name == "textbook":
        model, solver, options = textbook_model(case), SolverFactory("highs"), {"random_seed": seed}
    else:
        model, solver, options = cone_model(case), SolverFactory("scip_direct"), {"randomization/randomseedshift": seed}
    if name == "scip-tuned":
        from pyscipopt import Model as Scip

        heuristics = [key for key in Scip().getParams() if key.startswith("heuristics/") and key.endswith("/freq")]
        options |= dict.fromkeys([*heuristics, "propagating/obbt/freq"], -1)
    improved_at: list[float] = []
    if name == "textbook":
        solver.set_instance(model)
        solver._solver_model.cbMipImprovingSolution.subscribe(lambda _: improved_at.append(time.perf_counter() - began))
    results = solver.solve(
        model,
        time_limit=max(time_limit - (time.perf_counter() - began), 0.01),
        threads=threads,
        rel_gap=1e-4,
        solver_options=options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    seconds = time.perf_counter() - began
    if name != "textbook" and (scip := solver._solver_model).getNSols():
        improved_at.append(seconds - scip.getSolvingTime() + scip.getSolTime(scip.getBestSol()))
    return {
        "proved": results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied,
        "objective": results.incumbent_objective,
        "bound": results.objective_bound,
        "seconds": seconds,
        "seconds_to_best": improved_at[-1] if improved_at else None,
    }
