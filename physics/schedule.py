"""What a plan over stages costs when, and why it must build what it does."""

from collections.abc import Iterable, Mapping

import pandas as pd

from ..data.arrays import Floats
from ..data.states import Horizon, State


def stage_table(horizon: Horizon, investments: Mapping[str, Floats], running: Mapping[str, Floats]) -> pd.DataFrame:
    """Each part of each stage's cost, times the stage's factor. `investment` is before it, as a budget is."""
    parts = {name: horizon.cost_factor * costs for name, costs in investments.items()}
    parts |= {name: horizon.operation_factor * costs for name, costs in running.items()}
    budget = pd.Series(horizon.budget).where(horizon.budget < float("inf"))
    spent = {"stage": horizon.stage_ids, "investment": sum(investments.values()), "budget": budget}
    return pd.DataFrame({**spent, **parts, "total": sum(parts.values())})


def shown_facts(horizon: Horizon, state: State) -> dict[str, str]:
    """Which state the other facts are of."""
    return {f"{kind}_shown": name for kind, name in horizon.names(state).items()}


def forced_by(horizon: Horizon, scenarios: Iterable[int]) -> str:
    """The scenarios that break a limit without an investment. With none, it is there for its cost."""
    names = [
        horizon.scenario_ids[scenario] if horizon.scenario_ids else "the limits" for scenario in sorted(set(scenarios))
    ]
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
