"""Find the rows that a point breaks: in the power flows of the states that bind, and among those found before."""

from collections.abc import Iterable, Iterator
from itertools import permutations

import numpy as np

from ...data.arrays import Flags, Floats, Ints
from ...data.states import State
from ...models.transmission.counts.rounding import activity, deepest, plain, rounded
from ...models.transmission.counts.slots import PRESENT, Inequality, Slots
from ...models.transmission.counts.subproblem import BendersSubproblem
from ...physics.transmission.dcflow import TOLERANCE_MW, DispatchProgramme
from ...physics.transmission.operating import shortfalls_mw
from ..solvers.linear import LinearProgramme

_POOL_ROWS, _RECALLED_ROWS, _CUTS = 2000, 40, 12
_ENTERING_STATES, _RECENT_STATES = 2, 5
_PLACES = 8


class Separator:
    """Each has its own linear programmes, so that several can work at once."""

    def __init__(self, slots: Slots, seed: int) -> None:
        self._slots, self._dispatch, self._rng = slots, DispatchProgramme(slots.study), np.random.default_rng(seed)
        self._flows: dict[State, tuple[BendersSubproblem, Floats, LinearProgramme]] = {}
        self.states: list[State] = []  # the last to give a row comes first
        self._pool, self._pooled = np.empty((_POOL_ROWS, *slots.cost.shape)), 0
        self._unshared: list[Floats] = []
        self._idle_looks = self._looks_to_skip = 0

    @staticmethod
    def share(separators: list["Separator"]) -> None:
        """Give each the states and the rows that the others have found."""
        for giver, taker in permutations(separators, 2):
            taker._take_states([state for state in giver.states[::-1] if state not in taker._flows])
            taker._take_rows(giver._unshared)
        for separator in separators:
            separator._unshared = []

    def _take_states(self, states: list[State]) -> None:
        for state in states:
            flow = BendersSubproblem(self._slots, state)
            self._flows[state] = flow, (form := flow.elastic_form()).costs, LinearProgramme(form)
            self.states.insert(0, state)

    def _take_rows(self, rows: Iterable[Floats]) -> None:
        for row in rows:
            self._pool[self._pooled % _POOL_ROWS], self._pooled = row, self._pooled + 1

    def admit_states(self, counts: Ints) -> bool:
        """Take in the states in which this plan falls shortest. Returns whether any is new."""
        lacking_mw = dict(shortfalls_mw(self._dispatch, self._slots.plan(counts)))
        new = sorted((state for state in lacking_mw if state not in self._flows), key=lacking_mw.__getitem__)
        self._take_states(new[-_ENTERING_STATES:])
        return bool(new)

    def look_for_states(self, exactly: Floats) -> bool:
        """Try the point rounded up, ever more seldom while that brings nothing."""
        if self._looks_to_skip:
            self._looks_to_skip -= 1
            return False
        found = self.admit_states((self._slots.count * (exactly > PRESENT)).max(axis=0))
        self._looks_to_skip = self._idle_looks = 0 if found else self._idle_looks + 1
        return found

    def cuts(self, exactly: Floats, allowed: Flags, held: Floats, is_thorough: bool) -> Floats:
        """Plain rows that hold where only the `allowed` counts are taken. The `held` ones are rounded again."""
        pool = self._pool[: self._pooled]
        recalled = pool[np.argsort(activity(pool, exactly))[:_RECALLED_ROWS]]
        rows = plain(np.concatenate([self._fresh(exactly, is_thorough), recalled, held]), 1.0, allowed)
        return deepest(np.concatenate([rows, rounded(rows, exactly, allowed)]), exactly, _CUTS)

    def _fresh(self, exactly: Floats, is_thorough: bool) -> Floats:
        """Rows that hold for every plan. Most points are tried only in the recent states, and in one other."""
        found, states = list(self._slots.broken_rows(exactly)), self.states
        if len(states) > _RECENT_STATES:
            states.insert(_RECENT_STATES - 1, states.pop())
        for state in states[: None if is_thorough else _RECENT_STATES]:
            if cuts := list(self._rows_of(state, exactly)):
                found += cuts
                states.insert(0, states.pop(states.index(state)))
                if len(found) > 1:
                    break
        coefficients = np.reshape([row for row, _ in found], (len(found), *exactly.shape))
        rows = plain(coefficients, np.array([rhs for _, rhs in found]), self._slots.allowed)
        self._take_rows(rows)
        self._unshared += list(rows)
        return rows

    def _rows_of(self, state: State, exactly: Floats) -> Iterator[Inequality]:
        """One row for the whole shortfall, and one for each of a few places that are short while the others get
        their slack free. Those involve fewer corridors, so they round far better."""
        flow, costs, programme = self._flows[state]
        programme.set_bounds(*flow.share_bounds(exactly))
        if (whole := programme.solve()) is None or whole.objective <= TOLERANCE_MW:
            return
        yield flow.feasibility_cut(whole.duals)
        if len(short := np.flatnonzero(whole.values * costs > TOLERANCE_MW)) > 1:
            for place in short[np.argsort(-whole.values[short] * self._rng.exponential(size=len(short)))[:_PLACES]]:
                programme.set_costs(short, costs[short] * (short == place))
                if (alone := programme.solve()) is not None and alone.objective > TOLERANCE_MW:
                    yield flow.feasibility_cut(alone.duals)
            programme.set_costs(short, costs[short])
