"""The compiled backward/forward sweep, and the tracing of the trees that it runs on."""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Flags, Floats, Ints, Phasors
from ...data.problems.feeder.study import COLLAPSE_VOLTAGE_PU, RUNAWAY_VOLTAGE_PU, Directed, Feeder
from ..compiling import kernel

EXACT_PU = 1e-12
_MOST_SWEEPS = 2000


NO_GAIN, NO_SHUNT = np.zeros(0), np.zeros(0, dtype=np.complex128)


@kernel
def sweep(
    count: int,
    up: Ints,
    impedance: Phasors,
    gain: Floats,
    shunt: Phasors,
    load: Phasors,
    voltage: Phasors,
    current: Phasors,
    tolerance: float,
) -> bool:
    """Solve the first `count` buses, ordered so that each comes after its parent `up`, which is −1 for a source.

    `voltage` holds the sources' voltages and a first guess at the others. `impedance`, `gain` and `current` are those
    of the branch into each bus, as `Directed` has them; a source's current is all that it supplies. In a plain
    network `gain` and `shunt` are empty. Returns False on voltage collapse.
    """
    is_plain = len(gain) == 0
    for _ in range(_MOST_SWEEPS):
        for k in range(count):
            v = voltage[k]
            current[k] = load[k].conjugate() * v * (1.0 / (v.real * v.real + v.imag * v.imag))
        for k in range(count - 1, -1, -1):
            if not is_plain:
                current[k] = gain[k] * (current[k] + shunt[k].conjugate() * voltage[k])
            if up[k] >= 0:
                current[up[k]] += current[k]
        change = 0.0
        for k in range(count):
            if up[k] >= 0:
                v = voltage[up[k]] - impedance[k] * current[k]
                if not is_plain:
                    v = v * gain[k]
                    if v.real * v.real + v.imag * v.imag > RUNAWAY_VOLTAGE_PU**2:
                        return False
                step = v - voltage[k]
                change = max(change, step.real * step.real + step.imag * step.imag)
                voltage[k] = v
                if not v.real * v.real + v.imag * v.imag >= COLLAPSE_VOLTAGE_PU**2:
                    return False
        if change <= tolerance * tolerance:
            return True
    return False


@kernel
def _trace(
    first: Ints,
    branch_at: Ints,
    bus_at: Ints,
    closed: Flags,
    order: Ints,
    parent: Ints,
    via: Ints,
    count: int,
    done: int,
) -> int:
    """Breadth first from the buses order[done:count]. A bus is reached once its parent is no longer −2."""
    while done < count:
        bus = order[done]
        done += 1
        for slot in range(first[bus], first[bus + 1]):
            other = bus_at[slot]
            if closed[branch_at[slot]] and parent[other] == -2:
                parent[other], via[other], order[count] = bus, branch_at[slot], other
                count += 1
    return count


def adjacency(feeder: Feeder) -> tuple[Ints, Ints, Ints]:
    """The slots first[i] to first[i + 1] list each branch at bus i, and the bus at its other end."""
    ends, others = np.r_[feeder.from_bus, feeder.to_bus], np.r_[feeder.to_bus, feeder.from_bus]
    slots = np.argsort(ends, kind="stable")
    first = np.searchsorted(ends[slots], np.arange(len(feeder.bus_ids) + 1))
    return first, slots % max(len(feeder.branch_ids), 1), others[slots]


@dataclass(frozen=True, eq=False)
class Forest:
    """The trees of closed branches. `order` lists the supplied buses, each after its parent.

    `parent` and `via`, the branch from it, are −1 at a source and at the root chosen for an unsupplied island.
    Each of the `chords` is a closed branch that makes a loop or joins two sources.
    """

    order: Ints
    parent: Ints
    via: Ints
    supplied: Flags
    chords: Ints

    @property
    def fed(self) -> Ints:
        """The supplied buses that are not sources."""
        return self.order[self.parent[self.order] >= 0]

    @property
    def up(self) -> Ints:
        """For each bus in `order`, its parent's place in that order, or −1 at a source, as `sweep` takes it."""
        position = np.full(len(self.parent) + 1, -1)
        position[self.order] = np.arange(len(self.order))
        return position[self.parent[self.order]]

    def path_up(self, bus: int) -> list[int]:
        """The buses from this one to its root."""
        path = [bus]
        while self.parent[path[-1]] >= 0:
            path.append(int(self.parent[path[-1]]))
        return path

    def sum_behind(self, values: Floats) -> Floats:
        """For each supplied bus, the sum over it and all that it feeds."""
        total, parent = values.tolist(), self.parent.tolist()
        for bus in self.fed[::-1].tolist():
            total[parent[bus]] += total[bus]
        return np.array(total)

    def heads(self) -> Ints:
        """For each bus, the first bus of its feeder after the source; −1 at sources and unsupplied buses."""
        head, parent = [-1] * len(self.parent), self.parent.tolist()
        for bus in self.fed.tolist():
            head[bus] = bus if head[parent[bus]] < 0 else head[parent[bus]]
        return np.array(head, dtype=np.int64)


def trace(feeder: Feeder, closed: Flags, islands: bool = True) -> Forest:
    """Without `islands`, no closed branch may lie among unsupplied buses."""
    buses, links = len(feeder.bus_ids), adjacency(feeder)
    order, parent, via = np.empty(buses, dtype=np.int64), np.full(buses, -2), np.full(buses, -1)
    sources = np.flatnonzero(feeder.is_source)
    order[: len(sources)], parent[sources] = sources, -1
    count = supplied_count = _trace(*links, closed, order, parent, via, len(sources), 0)
    supplied = parent > -2
    if not islands:
        parent[~supplied] = -1
    for bus in np.flatnonzero(parent == -2):
        if parent[bus] == -2:
            order[count], parent[bus] = bus, -1
            count = _trace(*links, closed, order, parent, via, count + 1, count)
    is_chord = closed.copy()
    is_chord[via[via >= 0]] = False
    return Forest(order[:supplied_count], parent, via, supplied, np.flatnonzero(is_chord))


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Per unit, by bus; 0 where unsupplied. `current` and `branch` are those of the branch into the bus, and `shunt`
    is all that the bus draws at 1 pu."""

    forest: Forest
    voltage: Phasors
    current: Phasors
    branch: Directed
    shunt: Phasors

    @property
    def series_loss_pu(self) -> Floats:
        return self.branch.impedance.real * np.abs(self.current) ** 2

    @property
    def loss_pu(self) -> Floats:
        return self.series_loss_pu + self.shunt.real * np.abs(self.voltage) ** 2

    @property
    def arriving_power(self) -> Phasors:
        """At a source, all that it supplies."""
        return self.voltage * self.current.conj() / self.branch.gain

    @property
    def sent_power(self) -> Phasors:
        """What the branch into each fed bus takes from the bus before it."""
        sending = self.voltage[self.forest.parent]
        return sending * self.current.conj() + self.branch.start_shunt * np.abs(sending) ** 2

    @property
    def rated_current(self) -> Floats:
        """The greater of the currents at the two ends, which differ by the charging."""
        branch, charging = self.branch, 1j * self.branch.half_charging
        entering = self.current + charging * self.voltage[self.forest.parent]
        leaving = self.current - charging * self.voltage / branch.gain
        return branch.to_rated * np.maximum(np.abs(entering), np.abs(leaving))


def branches_into(feeder: Feeder, forest: Forest) -> tuple[Directed, Phasors]:
    """By bus: the branch that feeds it, and what the closed branches add to its shunt."""
    buses, fed = len(feeder.bus_ids), forest.fed
    impedance, start_shunt, end_shunt = np.zeros((3, buses), dtype=np.complex128)
    into = Directed(impedance, np.zeros(buses), np.ones(buses), np.ones(buses), start_shunt, end_shunt)
    if feeder.is_plain:
        impedance[fed] = (feeder.r_pu + 1j * feeder.x_pu)[forest.via[fed]]
        return into, end_shunt
    for by_bus, by_branch in zip(into, feeder.directed(forest.via[fed], fed), strict=True):
        by_bus[fed] = by_branch
    added = end_shunt.copy()
    np.add.at(added, forest.parent[fed], start_shunt[fed])
    return into, added


def power_flow(feeder: Feeder, forest: Forest, scenario: int = 0, load_pu: Phasors | None = None) -> PowerFlow | None:
    """The AC power flow of the supplied buses, or None on voltage collapse."""
    order, (into, added) = forest.order, branches_into(feeder, forest)
    load_pu, shunt = feeder.load_pu[scenario] if load_pu is None else load_pu, feeder.shunt_pu[scenario] + added
    voltage, current = np.zeros((2, len(feeder.bus_ids)), dtype=np.complex128)
    guess = np.where(feeder.is_source, feeder.source_voltage_pu, feeder.source_voltage_pu.max())[order] + 0j
    flowing, varying = (
        np.empty_like(guess),
        (NO_GAIN, NO_SHUNT) if feeder.is_plain else (into.gain[order], shunt[order]),
    )
    if not sweep(len(order), forest.up, into.impedance[order], *varying, load_pu[order], guess, flowing, EXACT_PU):
        return None
    voltage[order], current[order] = guess, flowing
    return PowerFlow(forest, voltage, current, into, shunt)


def every_flow(feeder: Feeder, forest: Forest) -> list[PowerFlow]:
    """That of each scenario, or none if any collapses."""
    flows = [flow for scenario in feeder.scenarios if (flow := power_flow(feeder, forest, scenario))]
    return flows if len(flows) == len(feeder.scenarios) else []
