"""The arrays on which the compiled moves of a radial network work."""

from typing import NamedTuple

import numpy as np

from ...data.arrays import Flags, Floats, Ints
from ...physics.feeder.sweep import Phasors

COST, EXCESS = 0, 1


class Network(NamedTuple):
    """What does not change. The `line_` arrays have a row per branch, with its `line_count` conductors cheapest first.

    The `supply_` arrays have a row per source, with its capacities and their costs in rising order. A branch with no
    `needed` bus behind it is left out of the plan and costs nothing.
    """

    first: Ints
    branch_at: Ints
    bus_at: Ints
    from_bus: Ints
    to_bus: Ints
    movable: Flags
    load: Phasors
    needed: Flags
    source_voltage: Floats
    source_row: Ints
    line_count: Ints
    line_cost: Floats
    line_impedance: Phasors
    line_rating: Floats
    transit_price: Floats
    supply_capacity: Floats
    supply_cost: Floats
    loss_price: float
    voltage_min: float
    voltage_max: float
    only_consumes: bool
    only_losses: bool


class State(NamedTuple):
    """A forest that reaches every bus it can. A feeder goes by its `head`, its first bus after the source.

    `line` and `current` are those of the branch into each bus. `totals` and `best_totals` hold COST and EXCESS, the
    size of the violations. `ties` lists the open branches that may close.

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
    best_closed: Flags
    best_kept: Ints
    best_totals: Floats
    on_path: Flags
    paths: Ints


class Layout(NamedTuple):
    """One feeder on trial, breadth first from its source. `size`, `strains` and `totals` are its outcome."""

    bus: Ints
    up: Ints
    branch: Ints
    line: Ints
    needed: Flags
    behind: Floats
    lowest: Floats
    impedance: Phasors
    load: Phasors
    voltage: Phasors
    current: Phasors
    size: Ints
    strains: Flags
    totals: Floats


def new_state(network: Network, closed: Flags, kept: Ints, reached: Flags) -> State:
    buses = len(network.load)
    return State(
        closed=closed,
        parent=np.full(buses, -1),
        via=np.full(buses, -1),
        head=np.full(buses, -1),
        line=np.full(buses, -1),
        current=np.zeros(buses, dtype=np.complex128),
        feeder_totals=np.zeros((buses, 2)),
        feeder_power=np.zeros(buses, dtype=np.complex128),
        source_power=np.zeros(buses, dtype=np.complex128),
        totals=np.zeros(2),
        ties=np.flatnonzero(network.movable & ~closed & reached[network.from_bus]),
        kept=kept,
        strains=np.zeros(buses, dtype=bool),
        best_closed=closed.copy(),
        best_kept=kept.copy(),
        best_totals=np.full(2, np.inf),
        on_path=np.zeros(buses, dtype=bool),
        paths=np.zeros((2, buses + 1), dtype=np.int64),
    )


def copy_of(state: State) -> State:
    return State._make(part.copy() for part in state)


def new_layout(buses: int) -> Layout:
    bus, up, branch, line = np.zeros((4, buses + 1), dtype=np.int64)
    impedance, load, voltage, current = np.zeros((4, buses + 1), dtype=np.complex128)
    behind, lowest = np.zeros((2, buses + 1))
    needed, size, strains = np.zeros(buses + 1, dtype=bool), np.zeros(1, dtype=np.int64), np.zeros(1, dtype=bool)
    return Layout(
        bus, up, branch, line, needed, behind, lowest, impedance, load, voltage, current, size, strains, np.zeros(2)
    )
