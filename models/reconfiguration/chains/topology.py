"""A meshed feeder as chains of branches between junctions, with the laterals that hang from them."""

from dataclasses import dataclass

import numpy as np

from ....data.arrays import Flags, Ints
from ....data.problems.feeder.study import Feeder


@dataclass(frozen=True, eq=False)
class Way:
    """A chain in one direction, with the laterals of every bus after its start, as one tree.

    The tree is a run of rows in `Chains`. Chain branch e stands at `rows[e]`, followed by the laterals of the bus
    that it reaches, and the last of `rows` ends the run. So the rows before `rows[e]` are what the start supplies
    if branch e is open.
    """

    start: int
    end: int
    branches: Ints
    rows: Ints


class Chains:
    """A lateral is a tree that no loop contains. Without the laterals, the junctions are the sources and the buses
    with three branches or more. `ways` holds each chain forwards and then backwards, so way w ^ 1 reverses way w.

    Row k is `branch[k]` into `bus[k]`, after the row `up[k]`, which is −1 at a tree's start. `spurs` are the
    branches of the sources' own laterals.
    """

    def __init__(self, feeder: Feeder, can_close: Flags) -> None:
        self._links: list[dict[int, int]] = [{} for _ in feeder.bus_ids]
        for branch in np.flatnonzero(can_close).tolist():
            one, other = int(feeder.from_bus[branch]), int(feeder.to_bus[branch])
            self._links[one][branch], self._links[other][branch] = other, one
        self._laterals: list[dict[int, int]] = [{} for _ in feeder.bus_ids]
        self._rows: list[tuple[int, int, int]] = []
        is_source = feeder.is_source
        self._set_laterals_apart(is_source)
        self.junctions = [bus for bus, links in enumerate(self._links) if is_source[bus] or len(links) > 2]
        self.ways = self._walk()
        first_spur = len(self._rows)
        for source in np.flatnonzero(is_source).tolist():
            self._add_laterals(source, -1)
        self.up, self.branch, self.bus = np.array(self._rows, dtype=np.int64).reshape(-1, 3).T.copy()
        self.spurs = self.branch[first_spur:]

    def _set_laterals_apart(self, is_source: Flags) -> None:
        leaves = [bus for bus, links in enumerate(self._links) if len(links) == 1 and not is_source[bus]]
        while leaves:
            branch, parent = self._links[leaves.pop()].popitem()
            self._laterals[parent][branch] = self._links[parent].pop(branch)
            if len(self._links[parent]) == 1 and not is_source[parent]:
                leaves.append(parent)

    def _walk(self) -> list[Way]:
        ways: list[Way] = []
        walked, is_junction = set(), set(self.junctions)
        for start in self.junctions:
            for branch in self._links[start]:
                if branch not in walked:
                    buses, branches = [start, self._links[start][branch]], [branch]
                    while buses[-1] not in is_junction:
                        branches.append(next(onward for onward in self._links[buses[-1]] if onward != branches[-1]))
                        buses.append(self._links[buses[-1]][branches[-1]])
                    walked.update(branches)
                    ways += [self._way(buses, branches), self._way(buses[::-1], branches[::-1])]
        return ways

    def _way(self, buses: list[int], branches: list[int]) -> Way:
        rows = [-1]
        for bus, branch in zip(buses[1:], branches, strict=True):
            self._rows.append((rows[-1], branch, bus))
            rows.append(len(self._rows) - 1)
            self._add_laterals(bus, rows[-1])
        return Way(buses[0], buses[-1], np.array(branches), np.array([*rows[1:], len(self._rows)]))

    def _add_laterals(self, bus: int, row: int) -> None:
        waiting = [(bus, row)]
        for parent, up in waiting:
            for branch, child in self._laterals[parent].items():
                waiting.append((child, len(self._rows)))
                self._rows.append((up, branch, child))
