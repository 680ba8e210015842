"""A model is its investments and a block for each state. Where there is one stage or scenario, it needs no block."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from ..data.states import Horizon, State
from .documenting import document, documented
from .formulation import Model, following


def stage_blocks(model: Model, horizon: Horizon) -> list[Model]:
    """at_stage[t]"""
    return _nested(model, "at_stage", "stages", horizon.stage_ids)


def state_blocks(stages: Sequence[Model], horizon: Horizon) -> dict[State, Model]:
    """at_scenario[s], within each stage"""
    return {
        State(stage, scenario): block
        for stage, parent in enumerate(stages)
        for scenario, block in enumerate(_nested(parent, "at_scenario", "scenarios", horizon.scenario_ids))
    }


def _nested(parent: Model, name: str, set_name: str, ids: Sequence[str]) -> list[Model]:
    """
    stages: The stages t, in order
    scenarios: The scenarios s
    at_stage[t]: All that is built by stage t, and its operation. The model's own investments are the last stage's
    at_scenario[s]: The operation in scenario s, within each stage
    """
    if len(ids) <= 1:
        return [parent]
    model = parent.model()
    if model.component(set_name) is None:
        model.add_component(set_name, pyo.Set(initialize=ids))
    parent.add_component(name, pyo.Block(model.component(set_name)))
    document(model, _nested)
    document(parent, _nested)
    return [parent.component(name)[each] for each in ids]


@documented
def injection(block: Model, name: str) -> Any:
    """An expression by bus for an analyst to add supply to. The model's is 0, and a block's begins as its parent's.

    injection_mw[i]: Supply at bus i, which is 0 until an extension adds to it
    injection_kw[j]: Active supply at bus j, which is 0 until an extension adds to it
    injection_kvar[j]: Reactive supply at bus j, which is 0 until an extension adds to it
    """
    if block.component(name) is None:
        parent = block.parent_block()
        first = 0.0 if parent is None else {bus: following(term) for bus, term in injection(parent, name).items()}
        block.add_component(name, pyo.Expression(block.model().buses, initialize=first))
    return block.component(name)


@documented
def staged_investment(model: Model, stages: Sequence[Model], horizon: Horizon, families: Sequence[str]) -> Any:
    """The cost of all that is built by each stage. Each family never falls, and ends as the model's own.

    cost: Σ_t cost_factor[t] · (investment[t] − investment[t − 1])
    stage_budget: investment[t] − investment[t − 1] ≤ budget[t]
    build_stays: at_stage[t].build ≤ at_stage[t + 1].build, and the last stage's equals the model's
    units_stays: at_stage[t].units ≤ at_stage[t + 1].units, and the last stage's equals the model's
    site_stays: at_stage[t].site ≤ at_stage[t + 1].site, and the last stage's equals the model's
    """
    for name in families if len(stages) > 1 else ():
        final = model.component(name)
        for earlier, later in zip(stages, [*stages[1:], model], strict=True):
            pairs = {key: (earlier.component(name)[key], later.component(name)[key]) for key in final}
            rows = {key: first == then if later is model else first <= then for key, (first, then) in pairs.items()}
            earlier.add_component(f"{name}_stays", pyo.Constraint(list(rows), rule=rows))
            document(earlier, staged_investment)
    spent = [stage.investment - (stages[t - 1].investment if t else 0) for t, stage in enumerate(stages)]
    budgets = {
        name: following(added) <= float(budget)
        for name, added, budget in zip(horizon.stage_ids, spent, horizon.budget, strict=False)
        if budget < float("inf")
    }
    if budgets:
        model.stage_budget = pyo.Constraint(list(budgets), rule=budgets)
    return sum(factor * added for factor, added in zip(horizon.cost_factor.tolist(), spent, strict=True))
