"""One state of a transmission network: its circuits in service, and the flows that each count of them allows."""

from dataclasses import replace

import numpy as np

from ...data.arrays import Floats
from ...data.problems.transmission.study import TransmissionStudy
from ..openings import Leeway
from .angle_limits import angle_limits, circuit_limits_mw, forced_angle_limits, require_finite
from .islands import Islands


class State:
    """The intact network, or the network that has lost one circuit of the corridor `outage`.

    If that corridor has no circuit to lose, the state is the intact network at emergency ratings, which asks nothing
    more. `ranges[c][k]` bounds the flow of one circuit of corridor c when the corridor gets k new ones.
    """

    def __init__(self, study: TransmissionStudy, outage: int | None = None, leeway: Leeway | None = None) -> None:
        self.study, self.outage = study, outage
        standing = study.existing - (np.arange(len(study.existing)) == outage)
        self._standing = dict(zip(study.corridor_ids, standing.tolist(), strict=True))
        if leeway is not None and outage in leeway.least:
            least, most = leeway.least[outage].sum(axis=0), leeway.most[outage].sum(axis=0)
            study = replace(study, gen_min_mw=least, gen_max_mw=most)
        self.islands = Islands(study, standing)
        self.rating_factor = 1.0 if outage is None else study.emergency_rating
        self.limit_mw = circuit_limits_mw(study, self.rating_factor)
        reactance = np.abs(study.reactance_pu)
        angles = angle_limits(study, np.maximum(standing, 0), self.limit_mw * reactance)
        if leeway is not None and outage in leeway.angle_reach:
            forced = forced_angle_limits(study, self.limit_mw * reactance, leeway.angle_reach[outage])
            angles = np.maximum(angles, forced * self.islands.crossing)
        big_m_mw = angles / reactance
        require_finite(study, big_m_mw + self.limit_mw)
        self.expandable = [c for c, most in zip(study.corridor_ids, study.max_new, strict=True) if most]
        self.ruled_out: list[tuple[str, int]] = []
        self.ranges: dict[str, dict[int, tuple[float, float]]] = {}
        for c, most, limit, big_m in zip(
            study.corridor_ids, study.max_new, self.limit_mw.tolist(), big_m_mw.tolist(), strict=True
        ):
            spans = [min(limit, big_m) if self.in_service(c, k) else big_m for k in range(most + 1)]
            self.ranges[c] = {k: (-span, span) for k, span in enumerate(spans)}

    def in_service(self, corridor: str, new_circuits: int) -> int:
        return max(self._standing[corridor] + new_circuits, 0)

    def circuit_range(self, corridor: str) -> tuple[float, float]:
        lows, highs = zip(*self.ranges[corridor].values(), strict=True)
        return min(lows), max(highs)

    def flow_range(self, corridor: str) -> tuple[float, float]:
        totals = [
            self.in_service(corridor, k) * end if self.in_service(corridor, k) else 0.0
            for k, span in self.ranges[corridor].items()
            for end in span
        ]
        return min(totals), max(totals)

    def narrow(self, corridor: str, total_mw: Floats, each_mw: Floats) -> None:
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
