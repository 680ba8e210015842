"""The states that the chains of a feeder can take, each a fixed tree."""

import numpy as np

from ....data.arrays import Flags
from ....data.problems.feeder.study import Feeder
from .topology import Chains


class ChainTrees:
    """State w is way w feeding its end. The later states are stubs: what a way supplies before an open branch.

    Each state has a `way` and a row of `runs`, as `tangent_planes` takes it. `stubs[w][b]` is the state of way w with
    branch b open, and `stubs_at[b]` the pair of them. If it `merges`, only the first of the open points with no load
    between them is kept, and `stands_for` maps each to it.
    """

    def __init__(self, feeder: Feeder, merges: bool) -> None:
        self.chains = Chains(feeder, feeder.closed | feeder.switchable)
        self.ways = ways = self.chains.ways
        self.sources, junctions = set(np.flatnonzero(feeder.is_source).tolist()), self.chains.junctions
        self.fed = [bus for bus in junctions if bus not in self.sources]
        self.can_feed = [w for w, way in enumerate(ways) if way.end not in self.sources and way.end != way.start]
        self.into: dict[int, list[int]] = {bus: [] for bus in junctions}
        self.out_of: dict[int, list[int]] = {bus: [] for bus in junctions}
        for w, way in enumerate(ways):
            self.out_of[way.start].append(w)
        for w in self.can_feed:
            self.into[ways[w].end].append(w)
        self._list_stubs(feeder, merges and feeder.only_consumes and feeder.has_one_band)

    def _list_stubs(self, feeder: Feeder, merges: bool) -> None:
        runs, owners = [(way.rows[0], way.rows[-1], way.rows[-2]) for way in self.ways], list(range(len(self.ways)))
        loaded_before = np.r_[0, np.cumsum(feeder.is_loaded[self.chains.bus] | (not merges))]
        self.stubs: list[dict[int, int]] = [{} for _ in self.ways]
        self.stubs_at: dict[int, tuple[int, int]] = {}
        self.stands_for: dict[int, int] = {}
        for w in range(0, len(self.ways), 2):
            branches = self.ways[w].branches.tolist()
            kept: dict[int, int] = {}
            for e in np.flatnonzero(feeder.switchable[branches]).tolist():
                branch = branches[e]
                self.stands_for[branch] = kept.setdefault(loaded_before[self.ways[w].rows[e]], branch)
                if self.stands_for[branch] != branch:
                    continue
                self.stubs_at[branch] = len(runs), len(runs) + 1
                for side, place in ((w, e), (w + 1, len(branches) - 1 - e)):
                    self.stubs[side][branch] = len(runs)
                    runs.append((self.ways[side].rows[0], self.ways[side].rows[place], -1))
                    owners.append(side)
        self.runs, self.way = np.array(runs, dtype=np.int64).reshape(-1, 3), np.array(owners, dtype=np.int64)

    def keep_open_points(self, is_possible: Flags) -> None:
        """Leave out each open point that has a stub which must break a limit."""
        for branch, pair in list(self.stubs_at.items()):
            if not is_possible[list(pair)].all():
                del self.stubs_at[branch], self.stubs[self.way[pair[0]]][branch], self.stubs[self.way[pair[1]]][branch]

    def other_ways_in(self, w: int) -> list[int]:
        """Those that can feed the start of way w, but for its own reverse."""
        return [v for v in self.into[self.ways[w].start] if v != w ^ 1]
