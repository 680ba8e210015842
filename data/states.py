"""The operating states in which a plan must hold: stages, scenarios or load levels, and outages."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from .arrays import Floats, Ints

HOURS_A_YEAR = 8760.0
# The share by which a budget may be passed.
BUDGET_TOLERANCE = 1e-9


class State(NamedTuple):
    """Positions in the case's tables. A capacitor case's load level is a scenario, and `outage` is a corridor."""

    stage: int = 0
    scenario: int = 0
    outage: int | None = None


# Power supplied in each state, as two rows by bus: generation and injection in MW for transmission, where the
# generators follow the buses, and injected kW and kvar for a feeder.
Supply: TypeAlias = Mapping[State, Floats]
# What one more MW costs for an hour at each bus.
Prices: TypeAlias = Mapping[State, Floats]


@dataclass(frozen=True, eq=False)
class Horizon:
    """A case's stages and scenarios. Where it has no such table there are no ids, and the arrays have one entry."""

    stage_ids: tuple[str, ...] = ()
    cost_factor: Floats = field(default_factory=lambda: np.ones(1))
    operation_factor: Floats = field(default_factory=lambda: np.ones(1))
    budget: Floats = field(default_factory=lambda: np.full(1, np.inf))
    scenario_ids: tuple[str, ...] = ()
    hours: Floats = field(default_factory=lambda: np.full(1, HOURS_A_YEAR))

    @property
    def stages(self) -> int:
        return len(self.cost_factor)

    @property
    def scenarios(self) -> int:
        return len(self.hours)

    @property
    def is_named(self) -> bool:
        return bool(self.stage_ids or self.scenario_ids)

    @property
    def states(self) -> list[State]:
        """Those of the intact network, in time order."""
        return [State(stage, scenario) for stage in range(self.stages) for scenario in range(self.scenarios)]

    def without_stages(self) -> "Horizon":
        return Horizon(scenario_ids=self.scenario_ids, hours=self.hours)

    @property
    def holding_factor(self) -> Floats:
        """No plan's investment costs less than Σ over stages of this × all that it has built by then.

        That is exact where `cost_factor` never rises.
        """
        least = np.minimum.accumulate(self.cost_factor)
        return least - np.r_[least[1:], 0.0]

    def merged(self, group: Ints) -> "Horizon":
        """With one scenario for each group of them."""
        hours = np.bincount(group, self.hours).astype(float)
        return replace(self, scenario_ids=tuple(map(str, range(len(hours)))), hours=hours)

    def lenient(self) -> "Horizon":
        return replace(self, budget=self.budget * (1 + BUDGET_TOLERANCE))

    def names(self, state: State) -> dict[str, str]:
        """The columns that name a state in a table."""
        parts = ("stage", self.stage_ids, state.stage), ("scenario", self.scenario_ids, state.scenario)
        return {kind: ids[at] for kind, ids, at in parts if ids}

    def context(self, state: State) -> str:
        """As in "in stage 2030, scenario peak"."""
        named = ", ".join(f"{kind} {name}" for kind, name in self.names(state).items())
        return named and f"in {named}"

    def stage_context(self, stage: int) -> str:
        return f"in stage {self.stage_ids[stage]}" if self.stage_ids else ""


def group_means(values: np.ndarray, group: Ints, weight: Floats) -> np.ndarray:
    """The weighted mean of each group of scenarios, which are the rows. With no weight, the plain mean."""
    weight = np.where(np.bincount(group, weight)[group] > 0, weight, 1.0)
    counted = np.flatnonzero(weight)  # since a value may be infinite
    means = np.zeros((group.max() + 1, values.shape[1]), dtype=values.dtype)
    np.add.at(means, group[counted], (weight / np.bincount(group, weight)[group])[counted, None] * values[counted])
    return means
