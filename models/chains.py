"""A feeder whose loads only consume, as chains of branches between junctions."""

from dataclasses import dataclass

import numpy as np

from ..data.arrays import Flags, Floats, Ints
from ..data.feeder import Feeder
from ..physics.sweep import Phasors


@dataclass(frozen=True, eq=False)
class Way:
    """A chain in one direction. `behind[e]` is the load of the chain's inner buses past its e-th branch."""

    start: int
    end: int
    branches: Ints
    impedance: Phasors
    behind: Phasors

    def voltages_sq(self, power: Phasors, start_voltage_sq: float) -> Floats:
        """At the far end of each branch, if these powers arrive there. Losses would only lower them."""
        return start_voltage_sq - 2 * np.cumsum((self.impedance[: len(power)].conj() * power).real)

    def stub(self, opened: int) -> Phasors:
        """The loads on the branches before the one that is open."""
        return self.behind[:opened] - self.behind[opened]


class Chains:
    """Trees that no loop contains are folded into the `load` of the bus that they hang from, with their least losses.

    The junctions are the sources and the buses where three branches or more remain. `ways` holds each chain
    forwards and then backwards, so that way w ^ 1 is the reverse of way w.
    """

    def __init__(self, feeder: Feeder, can_close: Flags) -> None:
        self.top_sq = float(feeder.source_voltage_pu.max()) ** 2
        self._impedance = feeder.r_pu + 1j * feeder.x_pu
        self._links: list[dict[int, int]] = [{} for _ in feeder.bus_ids]
        for branch in np.flatnonzero(can_close).tolist():
            one, other = int(feeder.from_bus[branch]), int(feeder.to_bus[branch])
            self._links[one][branch], self._links[other][branch] = other, one
        self.load = feeder.p_pu + 1j * feeder.q_pu
        self.folded_loss_pu = 0.0
        is_source = feeder.is_source
        self._fold_trees(is_source)
        self.junctions = [bus for bus, links in enumerate(self._links) if is_source[bus] or len(links) > 2]
        self.ways: list[Way] = []
        walked, is_junction = set(), set(self.junctions)
        for start in self.junctions:
            for branch in self._links[start]:
                if branch not in walked:
                    buses, branches = [start, self._links[start][branch]], [branch]
                    while buses[-1] not in is_junction:
                        branches.append(next(onward for onward in self._links[buses[-1]] if onward != branches[-1]))
                        buses.append(self._links[buses[-1]][branches[-1]])
                    walked.update(branches)
                    self.ways += [self._way(buses, branches), self._way(buses[::-1], branches[::-1])]

    def _fold_trees(self, is_source: Flags) -> None:
        leaves = [bus for bus, links in enumerate(self._links) if len(links) == 1 and not is_source[bus]]
        while leaves:
            leaf = leaves.pop()
            branch, parent = self._links[leaf].popitem()
            del self._links[parent][branch]
            loss = self._impedance[branch] * abs(self.load[leaf]) ** 2 / self.top_sq
            self.load[parent] += self.load[leaf] + loss
            self.folded_loss_pu += loss.real
            if len(self._links[parent]) == 1 and not is_source[parent]:
                leaves.append(parent)

    def _way(self, buses: list[int], branches: list[int]) -> Way:
        behind = np.cumsum(np.r_[self.load[buses[1:-1]], 0][::-1])[::-1]
        return Way(buses[0], buses[-1], np.array(branches), self._impedance[branches], behind)
