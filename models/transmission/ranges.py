"""One state of a transmission network: its circuits in service, and the flows that each count of them allows."""

import numpy as np

from ...data.arrays import Floats
from ...data.problems.transmission.study import TransmissionStudy
from ...data.states import State
from ..extension_points import Leeway
from .angle_limits import angle_limits, circuit_limits_mw, forced_angle_limits, require_finite
from .islands import Islands


class StateRanges:
    """`limits_mw[c]` bounds the flow of one circuit of corridor c in service. `ranges[c][k]` bounds what one would
    carry when the corridor gets k new ones, whether or not any is then in service. Only AC corridors are `expandable`.

    If the corridor of the state's outage has no circuit to lose, the state is the intact network at emergency
    ratings, which asks nothing more.
    """

    def __init__(self, study: TransmissionStudy, state: State, leeway: Leeway | None = None) -> None:
        self.study, self.state, self.conditions = study, state, study.at(state)
        ids, conditions, is_ac = study.corridor_ids, self.conditions, ~study.is_dc
        standing = study.existing - (np.arange(len(study.existing)) == state.outage)
        self._standing = dict(zip(ids, standing.tolist(), strict=True))
        self.most_new = dict(zip(ids, study.max_new.tolist(), strict=True))
        if leeway is not None and state in leeway.least:
            conditions = conditions.supplied(leeway.least[state], leeway.most[state])
        self.islands = Islands(study, conditions, standing * is_ac)
        limits_mw = circuit_limits_mw(study, conditions, state.outage is not None)
        if frees_physics := leeway is not None and leeway.frees_physics:  # under which power may circle
            rated_mw = np.array(study.circuit_range_mw(state.outage is not None))
            limits_mw = np.where(np.isfinite(rated_mw), rated_mw, limits_mw)
        self.most_taken_mw = float(conditions.most_taken_mw.sum())
        self.span = span = np.abs(limits_mw * study.reactance_pu + study.shift).max(axis=0)
        angles = angle_limits(study, np.maximum(standing, 0) * is_ac, span)
        if leeway is not None and state in leeway.angle_reach:
            forced = forced_angle_limits(study, span, leeway.angle_reach[state])
            angles = np.maximum(angles, forced * (self.islands.crossing | frees_physics))
        big_m_mw = np.sort((np.array([-angles, angles]) - study.shift) / study.reactance_pu, axis=0)
        big_m_mw[:, study.is_dc] = limits_mw[:, study.is_dc]
        require_finite(study, conditions, np.abs([*big_m_mw, *limits_mw]).max(axis=0))
        live_mw = np.c_[np.maximum(limits_mw[0], big_m_mw[0]), np.minimum(limits_mw[1], big_m_mw[1])].tolist()
        self.limits_mw = dict(zip(ids, limits_mw.T.tolist(), strict=True))
        self.expandable = [ids[c] for c in np.flatnonzero(study.max_new * is_ac)]
        self.ruled_out: list[tuple[str, int]] = []
        self.ranges: dict[str, dict[int, tuple[float, float]]] = {
            c: {k: tuple(live if self.in_service(c, k) else idle) for k in range(self.most_new[c] + 1)}
            for c, live, idle in zip(ids, live_mw, big_m_mw.T.tolist(), strict=True)
        }

    def in_service(self, corridor: str, new_circuits: int) -> int:
        return max(self._standing[corridor] + new_circuits, 0)

    def circuit_range(self, corridor: str) -> tuple[float, float]:
        lows, highs = zip(*self.ranges[corridor].values(), strict=True)
        return min(lows), max(highs)

    def flow_range(self, corridor: str) -> tuple[float, float]:
        counts = [(self.in_service(corridor, k), span) for k, span in self.ranges[corridor].items()]
        lows, highs = ([count * span[end] if count else 0.0 for count, span in counts] for end in (0, 1))
        return min(lows), max(highs)

    def tighten(self, corridor: str, total_mw: Floats, each_mw: Floats) -> None:
        """Take up known ranges of a corridor's whole flow and of one circuit's. More circuits then carry less each."""
        for k, (low, high) in list(self.ranges[corridor].items()):
            low, high = max(low, each_mw[0]), min(high, each_mw[1])
            if count := self.in_service(corridor, k):
                low, high = max(low, total_mw[0] / count), min(high, total_mw[1] / count)
            if low <= high and (count or total_mw[0] <= 0 <= total_mw[1]):
                self.ranges[corridor][k] = float(low), float(high)
            else:
                del self.ranges[corridor][k]
                self.ruled_out.append((corridor, k))
