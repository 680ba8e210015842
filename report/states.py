"""What is said about stages and scenarios: the cost of each, how the network runs in each, and which one is shown."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..data import Case
from ..data.loading import as_latest
from ..data.problems.horizon import make_horizon
from ..data.states import Horizon
from ..physics.wording import named
from .wording import cost_label, counted, number

KINDS = ("stage", "scenario")
_MOST_STATES = 24
_SWITCHING_OR_SITE = ("open", "close", "prepare site")


def horizon_of(case: Case) -> Horizon:
    return make_horizon(as_latest(case))


def extent(horizon: Horizon) -> str:
    """As in "3 stages and 2 scenarios". It is empty where there is one state."""
    counts = zip((horizon.stages, horizon.scenarios), KINDS, strict=True)
    return " and ".join(counted(count, kind) for count, kind in counts if count > 1)


def shown_state(facts: Mapping[str, Any]) -> dict[str, str]:
    """The stage and scenario that a plan's map and its tables of the network are of."""
    return {kind: facts[f"{kind}_shown"] for kind in KINDS if f"{kind}_shown" in facts}


def state_name(state: Mapping[str, Any]) -> str:
    """As in "stage 2030, scenario peak", from a table's row."""
    return ", ".join(f"{kind} {state[kind]}" for kind in KINDS if kind in state)


def which_is_shown(case: Case, facts: Mapping[str, Any]) -> list[str]:
    if not (name := state_name(shown_state(facts))):
        return []
    horizon, is_grid = horizon_of(case), case.problem == "transmission"
    choice = "the scenario that " + ("loads a corridor most" if is_grid else "comes nearest to a limit")
    why = ", in ".join(["the last stage"] * (horizon.stages > 1) + [choice] * (horizon.scenarios > 1))
    what = (
        "The flow map and the tables buses and corridors"
        if is_grid
        else "These facts, the flow map and the voltage profile"
    )
    whole = [f"These facts cover {extent(horizon)}."] if is_grid and why else []
    return [*whole, f"{what} are of {name}{why and f': {why}'}."]


def schedule(case: Case, changes: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """The changes, and how to read when they come and what forces them."""
    horizon = horizon_of(case)
    sentences = ["Each cost is paid once, in its stage, and is given before the stage's factor."] * ("stage" in changes)
    if "forced_by" not in changes:
        untold = "What forces each investment is not worked out under an extension, or for a plan this large."
        return sentences + [untold] * (horizon.is_named and "cost" in changes), changes
    is_bought = ~changes["action"].isin(_SWITCHING_OR_SITE) if "action" in changes else True
    is_free = is_bought & (changes["forced_by"] == "")
    what = "names the scenarios that break a limit" if horizon.scenario_ids else "says whether a limit is broken"
    without = "one of the circuits" if case.problem == "transmission" else "the investment"
    sentences.append(
        f'"Forced by" {what}{" in that stage" * ("stage" in changes)} without {without}, the rest being as planned.'
    )
    return sentences, changes.assign(forced_by=changes["forced_by"].mask(is_free, "no limit"))


def cost_parts(stages: pd.DataFrame) -> list[str]:
    return [str(name) for name in stages.columns if name not in ("stage", "investment", "budget", "total")]


def stage_costs(stages: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    has_budgets = stages["budget"].notna().any()
    table = stages if has_budgets else stages.drop(columns="budget")
    if len(table) > 1:
        sums = table.drop(columns="stage").astype(float).sum(skipna=False)
        table = pd.concat([table, pd.DataFrame([{"stage": "All stages", **sums}])], ignore_index=True)
    sentence = (
        f"Investment is what the stage spends{', which its budget limits' * bool(has_budgets)}. Each part of the "
        "cost is multiplied by the stage's factor, so the parts add up to the objective."
    )
    return [sentence], table.rename(columns={name: cost_label(name) for name in cost_parts(stages)})


def operation(tables: Mapping[str, pd.DataFrame]) -> tuple[list[str], pd.DataFrame]:
    """A row for each stage and scenario, or for the most loaded of many."""
    states = tables["states"]
    if "price_per_mwh" in tables.get("dispatch", ()):
        dispatch = tables["dispatch"].astype({"price_per_mwh": float})
        prices = dispatch.groupby([kind for kind in KINDS if kind in states], sort=False)["price_per_mwh"]
        states = states.assign(
            lowest_price_per_mwh=prices.min().to_numpy(), highest_price_per_mwh=prices.max().to_numpy()
        )
    states = states.dropna(axis="columns", how="all")
    if len(states) <= _MOST_STATES:
        return [], states
    order = [name for name in ("worst_loading", "loss_kw", "hours") if name in states]
    worst = states.sort_values(order, ascending=False, na_position="first").head(_MOST_STATES).sort_index()
    return [f"These are the {_MOST_STATES} most loaded of {len(states):,}; the table states has all."], worst


def price_range(buses: pd.DataFrame) -> list[str]:
    """Of a case with one state."""
    prices = buses.set_index("bus")["price_per_mwh"].astype(float)
    if prices.isna().all():
        return []
    low, high = (round(price, 6) for price in (prices.min(), prices.max()))
    where = f"from {number(low)} at bus {prices.idxmin()} to {number(high)} at bus {prices.idxmax()}"
    where = where if low < high else f"{number(low)} at every bus{' that has a price' * prices.hasnans}"
    unserved = named("bus", list(prices.index), prices.isna().to_numpy().nonzero()[0].tolist())
    return [
        f"With the plan held, one more MWh costs {where}.",
        *[f"No more can be served at {unserved}."] * prices.hasnans,
    ]
