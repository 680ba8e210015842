"""The arrays on which the compiled listing and sizing of feeders work. Power is per unit."""

from typing import NamedTuple

import numpy as np

from ....data.arrays import Flags, Floats, Ints, Phasors
from ....data.features import Feature
from ....data.problems.expansion.features import features
from ....data.problems.expansion.study import ExpansionStudy
from ....data.problems.feeder.features import ACTIVE
from ....physics.feeder.sweep import adjacency


class SlotGraph(NamedTuple):
    """The slots first[i] to first[i + 1] hold the branches at bus i that can close, and the buses beyond them.

    The `line_` arrays have a row for each branch, with its `line_count` conductors cheapest first. `best_impedance`
    has their least resistance and their least reactance. `most_supply` is a source's greatest capacity, with
    the generation on its own bus.

    `load` and `loss_price` are the peak's. The other scenarios that matter have a row each in `other_load`.
    """

    first: Ints
    branch_at: Ints
    bus_at: Ints
    bus_of_slot: Ints
    slots_of_branch: Ints
    must_close: Flags
    is_loaded: Flags
    load: Phasors
    other_load: Phasors
    source_voltage: Floats
    most_supply: Floats
    line_count: Ints
    line_choice: Ints
    line_cost: Floats
    line_impedance: Phasors
    line_rating: Floats
    best_impedance: Phasors
    best_rating: Floats
    voltage_min: Floats
    voltage_max: Floats
    loss_price: float
    other_price: Floats
    only_consumes: bool

    @property
    def most_loss(self) -> float:
        """No current passes that of all the loads at the lowest voltage."""
        resistance = np.where(np.isfinite(self.line_cost), self.line_impedance.real, 0.0).max(axis=1, initial=0.0).sum()
        return float(resistance * (np.abs(self.load).sum() / self.voltage_min.min()) ** 2)

    @property
    def dearest_lines(self) -> float:
        """No plan's lines and losses cost more."""
        lines = np.where(np.isfinite(self.line_cost), self.line_cost, 0.0).max(axis=1, initial=0.0).sum()
        return float(lines + (self.loss_price + self.other_price.sum()) * self.most_loss)


class Tree(NamedTuple):
    """One feeder. Position 0 is its source, and each later one a `bus`, fed from the position `up` by a `branch`.

    The other arrays are room to work in, by position. `other_losses` is the other scenarios' price × current².
    """

    bus: Ints
    up: Ints
    branch: Ints
    impedance: Phasors
    load: Phasors
    arriving: Phasors
    voltage_sq: Floats
    current_sq: Floats
    other_losses: Floats
    voltage: Phasors
    current: Phasors


def new_tree(positions: int) -> Tree:
    bus, up, branch = np.zeros((3, positions), dtype=np.int64)
    impedance, load, arriving, voltage, current = np.zeros((5, positions), dtype=np.complex128)
    voltage_sq, current_sq, other_losses = np.zeros((3, positions))
    return Tree(bus, up, branch, impedance, load, arriving, voltage_sq, current_sq, other_losses, voltage, current)


# Not shunts, since a tree leaves out idle branches. Not several peaks, since only the peak loads a substation. And
# not a high floor, which sizing takes for out of reach.
SUPPORTED = ACTIVE | {Feature.SCENARIOS}


def suits_partition(study: ExpansionStudy) -> bool:
    return features(study) <= SUPPORTED


def make_network(study: ExpansionStudy) -> SlotGraph:
    feeder, usable = study.feeder, study.usable & study.can_close[:, None]
    (peak, *others), prices = study.nondominated_scenarios, study.loss_price_per_kw[0] * feeder.base_kva
    load = feeder.load_pu[peak]
    cost = np.where(usable, study.choice_cost, np.inf)
    choice = np.lexsort((study.choice_r_pu, cost), axis=1)[:, : max(usable.sum(axis=1).max(initial=1), 1)]
    first, branch_at, bus_at = adjacency(feeder)
    closable = study.can_close[branch_at]
    slots_of_branch = np.zeros((len(usable), 2), dtype=np.int64)
    slots_of_branch[study.can_close] = np.argsort(branch_at[closable], kind="stable").reshape(-1, 2)
    most_supply = np.full(len(feeder.bus_ids), np.inf)
    most_supply[study.substation_bus] = study.most_mva * 1000 / feeder.base_kva
    most_supply += np.hypot(np.minimum(load.real, 0), np.minimum(load.imag, 0))

    def by_cost(table: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.take_along_axis(table, choice, axis=1))

    def least(table: Floats) -> Floats:
        return np.where(usable.any(axis=1), np.where(usable, table, np.inf).min(axis=1), 0.0)

    return SlotGraph(
        first=np.r_[0, np.cumsum(closable)][first],
        branch_at=branch_at[closable],
        bus_at=bus_at[closable],
        bus_of_slot=np.repeat(np.arange(len(first) - 1), np.diff(first))[closable],
        slots_of_branch=slots_of_branch,
        must_close=study.must_close,
        is_loaded=feeder.is_loaded,
        load=load,
        other_load=np.ascontiguousarray(feeder.load_pu[others]),
        source_voltage=feeder.source_voltage_pu,
        most_supply=most_supply,
        line_count=usable.sum(axis=1),
        line_choice=np.ascontiguousarray(choice),
        line_cost=by_cost(cost),
        line_impedance=by_cost(study.choice_r_pu + 1j * study.choice_x_pu),
        line_rating=by_cost(study.choice_rating_pu),
        best_impedance=least(study.choice_r_pu) + 1j * least(study.choice_x_pu),
        best_rating=-least(-study.choice_rating_pu),
        voltage_min=feeder.lowest_voltage_pu,
        voltage_max=feeder.voltage_max_pu,
        loss_price=float(prices[peak]),
        other_price=prices[others],
        only_consumes=study.only_consumes,
    )
