"""A transmission expansion case as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Decision, Flags, Floats, Ints
from ...states import Horizon, State, group_means


@dataclass(frozen=True, eq=False)
class Conditions:
    """One stage and scenario. The *units* are each bus's own generation, and then the generators.

    Under fixed dispatch both limits of a unit equal its fixed output. Otherwise either may be infinite.
    """

    demand_mw: Floats
    unit_bus: Ints
    unit_min_mw: Floats
    unit_max_mw: Floats
    cost_per_mwh: Floats
    cost_per_h: float

    @property
    def has_costs(self) -> bool:
        return bool(self.cost_per_h or self.cost_per_mwh.any())

    @property
    def cost_floor(self) -> float:
        """An hour's cost with each unit at its cheaper limit. It is −∞ if there is none."""
        priced = np.flatnonzero(self.cost_per_mwh)
        ends = self.cost_per_mwh[priced] * [self.unit_min_mw[priced], self.unit_max_mw[priced]]
        return self.cost_per_h + float(ends.min(axis=0).sum())

    @cached_property
    def gen_min_mw(self) -> Floats:
        return self.by_bus(self.unit_min_mw)

    @cached_property
    def gen_max_mw(self) -> Floats:
        return self.by_bus(self.unit_max_mw)

    @property
    def most_taken_mw(self) -> Floats:
        """What each bus must take, and so could be short of."""
        return np.maximum(self.demand_mw, 0) - np.minimum(self.gen_max_mw, 0)

    @property
    def most_given_mw(self) -> Floats:
        """What each bus must give, and so could fail to send out."""
        return np.maximum(self.gen_min_mw, 0) - np.minimum(self.demand_mw, 0)

    def by_bus(self, by_unit: Floats) -> Floats:
        return np.bincount(self.unit_bus, by_unit, len(self.demand_mw)).astype(float)

    def supplied(self, least: Floats, most: Floats) -> "Conditions":
        """With the supply between two entries of a `Supply`."""
        return replace(self, unit_min_mw=least.sum(axis=0), unit_max_mw=most.sum(axis=0))


@dataclass(frozen=True, eq=False)
class TransmissionStudy:
    """Buses and corridors in table order. A decision is the circuits added in each corridor, stage after stage.

    Angles are in radians × base MVA. A missing limit is infinite, and a DC link's reactance is 1 and plays no part.
    """

    bus_ids: tuple[str, ...]
    generator_ids: tuple[str, ...]
    horizon: Horizon
    conditions: tuple[Conditions, ...]
    corridor_ids: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    is_dc: Flags
    reactance_pu: Floats
    shift: Floats
    angle_min: Floats
    angle_max: Floats
    min_mw: Floats
    capacity_mw: Floats
    cost: Floats
    existing: Ints
    max_new: Ints
    n_minus_1: bool
    emergency_rating: float
    base_mva: float

    def at(self, state: State) -> Conditions:
        return self.conditions[state.stage * self.horizon.scenarios + state.scenario]

    def by_state(self, name: str) -> Floats:
        """A field of the conditions, by stage and scenario."""
        values = np.array([getattr(conditions, name) for conditions in self.conditions], dtype=float)
        return values.reshape(self.horizon.stages, self.horizon.scenarios, -1)

    def profiles(self) -> Floats:
        """What tells the scenarios apart, in MW: the last stage's demands, and what its units must and can give."""
        least, most = (
            np.nan_to_num(self.by_state(end)[-1], posinf=0, neginf=0) for end in ("unit_min_mw", "unit_max_mw")
        )
        return np.c_[self.by_state("demand_mw")[-1], -least, -most]

    def merged(self, group: Ints) -> "TransmissionStudy":
        """With each group of scenarios at its mean.

        A plan's cheapest dispatch is a linear programme with the demands and limits on its right side. So if prices are
        the same throughout a group, its mean costs no more than it does, and is feasible if it is.
        """
        names, hours = ("demand_mw", "unit_min_mw", "unit_max_mw", "cost_per_mwh", "cost_per_h"), self.horizon.hours
        means = [np.concatenate([group_means(stage, group, hours) for stage in self.by_state(name)]) for name in names]
        conditions = (
            Conditions(demand, self.conditions[0].unit_bus, least, most, price, float(hourly[0]))
            for demand, least, most, price, hourly in zip(*means, strict=True)
        )
        return replace(self, horizon=self.horizon.merged(group), conditions=tuple(conditions))

    def weight(self, state: State) -> float:
        """What the state's hourly cost counts for in the objective. It is 0 if nothing has a price."""
        if state.outage is not None or not self.at(state).has_costs:
            return 0.0
        return float(self.horizon.operation_factor[state.stage] * self.horizon.hours[state.scenario])

    @cached_property
    def has_costs(self) -> bool:
        return any(conditions.has_costs for conditions in self.conditions)

    @cached_property
    def cost_shares(self) -> dict[State, float]:
        """Each state's part of a circuit's cost. No plan pays less than the parts of the states that have the circuit.

        A stage's part goes to its scenarios by their weights or, with no prices, to the heaviest.
        """
        shares: dict[State, float] = {}
        for stage, holding in enumerate(self.horizon.holding_factor.tolist()):
            states = [State(stage, scenario) for scenario in range(self.horizon.scenarios)]
            states.sort(key=lambda state: -self.at(state).demand_mw.sum())
            weights = [self.weight(state) for state in states]
            weights[0] += not (total := sum(weights))
            shares |= {state: holding * weight / (total or 1) for state, weight in zip(states, weights, strict=True)}
        return shares

    @property
    def all_built(self) -> Decision:
        """Every circuit, in the first stage."""
        return np.r_[self.max_new, np.zeros(len(self.max_new) * (self.horizon.stages - 1), dtype=np.int64)]

    def added(self, decision: Decision) -> Ints:
        """A view of a decision, by stage and corridor."""
        return decision.reshape(self.horizon.stages, -1)

    def circuits(self, decision: Decision) -> Ints:
        """Old and new, by stage and corridor."""
        return self.existing + self.added(decision).cumsum(axis=0)

    def investment(self, decision: Decision) -> Floats:
        """By stage, before its factor."""
        return self.added(decision) @ self.cost

    def rated_range_mw(self, is_emergency: bool) -> tuple[Floats, Floats]:
        """What one circuit may carry by its rating."""
        factor = self.emergency_rating if is_emergency else 1.0
        return np.minimum(self.min_mw, self.min_mw * factor), self.capacity_mw * factor

    def circuit_range_mw(self, is_emergency: bool) -> tuple[Floats, Floats]:
        """What one circuit may carry by its rating and its angle limits. The range may be empty."""
        return self._ranges_mw[is_emergency]

    @cached_property
    def _ranges_mw(self) -> list[tuple[Floats, Floats]]:
        low, high = np.sort((np.array([self.angle_min, self.angle_max]) - self.shift) / self.reactance_pu, axis=0)
        rated = map(self.rated_range_mw, (False, True))
        return [(np.maximum(least, low), np.minimum(most, high)) for least, most in rated]

    @cached_property
    def forces_flows(self) -> bool:
        """Whether a limit can be broken with no demand and no generation."""
        low, high = self.circuit_range_mw(False)
        return bool(self.shift.any() or (low > 0).any() or (high < 0).any())
