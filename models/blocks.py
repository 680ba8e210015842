"""A model is its investments and a block for each state. Where there is one stage or scenario, it needs no block."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from ..data.states import Horizon, State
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
    if len(ids) <= 1:
        return [parent]
    model = parent.model()
    if model.component(set_name) is None:
        model.add_component(set_name, pyo.Set(initialize=ids))
    parent.add_component(name, pyo.Block(model.component(set_name)))
    return [parent.component(name)[each] for each in ids]


def injection(block: Model, name: str) -> Any:
    """An expression by bus for an analyst to add supply to. The model's is 0, and a block's begins as its parent's."""
    if block.component(name) is None:
        parent = block.parent_block()
        first = 0.0 if parent is None else {bus: following(term) for bus, term in injection(parent, name).items()}
        block.add_component(name, pyo.Expression(block.model().buses, initialize=first))
    return block.component(name)


def staged_investment(model: Model, stages: Sequence[Model], horizon: Horizon, families: Sequence[str]) -> Any:
    """Σ_t cost_factor[t] · (investment[t] − investment[t − 1]), over all that is built by each stage

    Each family never falls from one stage to the next, and ends as the model's own. What a stage adds stays within
    its budget.
    """
    for name in families if len(stages) > 1 else ():
        final = model.component(name)
        for earlier, later in zip(stages, [*stages[1:], model], strict=True):
            pairs = {key: (earlier.component(name)[key], later.component(name)[key]) for key in final}
            rows = {key: first == then if later is model else first <= then for key, (first, then) in pairs.items()}
            earlier.add_component(f"{name}_stays", pyo.Constraint(list(rows), rule=rows))
    spent = [stage.investment - (stages[t - 1].investment if t else 0) for t, stage in enumerate(stages)]
    budgets = {
        name: following(added) <= float(budget)
        for name, added, budget in zip(horizon.stage_ids, spent, horizon.budget, strict=False)
        if budget < float("inf")
    }
    if budgets:
        model.stage_budget = pyo.Constraint(list(budgets), rule=budgets)
    return sum(factor * added for factor, added in zip(horizon.cost_factor.tolist(), spent, strict=True))
