"""The arrays on which the compiled moves of a radial network work."""

from typing import Any, NamedTuple

import numpy as np

from ...data.arrays import Flags, Floats, Ints, Phasors
from ...physics.by_reference import by_reference

COST, EXCESS = 0, 1


@by_reference
class MoveGraph(NamedTuple):
    """What does not change. The `line_` arrays have a row per branch, with its `line_count` conductors cheapest first.

    The `supply_` arrays have a row per source, with its capacities and their costs in rising order. A branch with no
    `needed` bus behind it is left out of the plan and costs nothing; it still has a voltage if it `stays_live`.

    `load` and `shunt` have a row for each scenario, the peak first, whose losses cost `loss_prices`. Conductors are
    chosen as if the peak's cost `loss_price`.
    """

    first: Ints
    branch_at: Ints
    bus_at: Ints
    from_bus: Ints
    to_bus: Ints
    movable: Flags
    stays_live: Flags
    ratio: Floats
    stub: Phasors
    load: Phasors
    shunt: Phasors
    needed: Flags
    source_voltage: Floats
    source_row: Ints
    line_count: Ints
    line_cost: Floats
    line_impedance: Phasors
    line_charging: Floats
    line_rating: Floats
    transit_price: Floats
    supply_capacity: Floats
    supply_cost: Floats
    loss_prices: Floats
    loss_price: float
    voltage_min: Floats
    voltage_max: Floats
    is_plain: bool
    only_consumes: bool
    only_losses: bool


@by_reference
class ForestState(NamedTuple):
    """A forest that reaches every bus it can. A feeder goes by its `head`, its first bus after the source.

    `line` and `current` are those of the branch into each bus. `totals` and `incumbent_totals` hold COST and EXCESS,
    the size of the violations. `ties` lists the open branches that may close.

    Meeting a voltage limit is a knapsack problem, so a feeder that `strains` one starts from the conductors `kept`
    from its last pricing, and has moves of its own.
    """

    closed: Flags
    parent: Ints
    via: Ints
    head: Ints
    line: Ints
    current: Phasors
    feeder_totals: Floats
    feeder_power: Phasors
    source_power: Phasors
    totals: Floats
    ties: Ints
    kept: Ints
    strains: Flags
    incumbent_closed: Flags
    incumbent_kept: Ints
    incumbent_totals: Floats
    on_path: Flags
    paths: Ints


@by_reference
class Layout(NamedTuple):
    """One feeder on trial, breadth first from its source. `size`, `strains` and `totals` are its outcome.

    The flows are those of one `scenario`, and `carried` is the current that a rating limits. `drawn` from the source
    and `outcomes`, the COST of losses and the EXCESS, are by scenario.
    """

    bus: Ints
    up: Ints
    branch: Ints
    line: Ints
    needed: Flags
    live: Flags
    behind: Floats
    headroom: Floats
    impedance: Phasors
    to_rated: Floats
    gain: Floats
    shunt: Phasors
    load: Phasors
    voltage: Phasors
    current: Phasors
    carried: Floats
    scenario: Ints
    drawn: Phasors
    outcomes: Floats
    size: Ints
    strains: Flags
    totals: Floats


def new_state(network: MoveGraph, closed: Flags, kept: Ints, reached: Flags) -> ForestState:
    scenarios, buses = network.load.shape
    return ForestState(
        closed=closed,
        parent=np.full(buses, -1),
        via=np.full(buses, -1),
        head=np.full(buses, -1),
        line=np.full(buses, -1),
        current=np.zeros(buses, dtype=np.complex128),
        feeder_totals=np.zeros((buses, 2)),
        feeder_power=np.zeros((buses, scenarios), dtype=np.complex128),
        source_power=np.zeros((buses, scenarios), dtype=np.complex128),
        totals=np.zeros(2),
        ties=np.flatnonzero(network.movable & ~closed & reached[network.from_bus]),
        kept=kept,
        strains=np.zeros(buses, dtype=bool),
        incumbent_closed=closed.copy(),
        incumbent_kept=kept.copy(),
        incumbent_totals=np.full(2, np.inf),
        on_path=np.zeros(buses, dtype=bool),
        paths=np.zeros((2, buses + 1), dtype=np.int64),
    )


def copy_of(state: ForestState) -> ForestState:
    return ForestState._make(part.copy() for part in state)


def new_layout(network: MoveGraph) -> Layout:
    scenarios, positions = len(network.load), len(network.needed) + 1
    varying = 0 if network.is_plain else positions
    by_position: dict[str, Any] = {
        **{name: np.zeros(positions, dtype=np.int64) for name in ("bus", "up", "branch", "line")},
        **{name: np.zeros(positions, dtype=np.complex128) for name in ("impedance", "load", "voltage", "current")},
        **{name: np.zeros(positions) for name in ("behind", "headroom", "carried")},
    }
    return Layout(
        **by_position,
        needed=np.zeros(positions, dtype=bool),
        live=np.ones(positions, dtype=bool),
        to_rated=np.ones(positions),
        gain=np.ones(varying),
        shunt=np.zeros(varying, dtype=np.complex128),
        scenario=np.zeros(1, dtype=np.int64),
        drawn=np.zeros(scenarios, dtype=np.complex128),
        outcomes=np.zeros((scenarios, 2)),
        size=np.zeros(1, dtype=np.int64),
        strains=np.zeros(1, dtype=bool),
        totals=np.zeros(2),
    )
