"""Tree construction and branch exchange for feeder reconfiguration."""

from collections.abc import Mapping

import numpy as np

from ...data.arrays import Decision, Flags, Floats
from ...data.problems.reconfiguration.study import ReconfigurationStudy
from ..feeder.landscape import RadialLandscape, make_network
from ..feeder.state import COST, ForestState, copy_of
from ..landscape import Search
from ..options import AnnealingOptions, ColonyOptions

_MOST_NEARBY = 150
_LEAST_LOSS_PRICE = 1e-3


class ReconfigurationLandscape(RadialLandscape):
    colony_defaults = ColonyOptions(ants=10, beta=2, evaporation=0.3, elitist=3, stall=15)
    annealing_defaults = AnnealingOptions(acceptance=0.3, cooling=0.87, final_ratio=3e-4)

    def __init__(self, study: ReconfigurationStudy, search: Search) -> None:
        feeder, transit = study.feeder, study.objective == "transit"
        sources = int(feeder.is_source.sum())
        network = make_network(
            feeder,
            feeder.nondominated_scenarios(study.weight, feeder.only_consumes),
            study.weight * (not transit),
            stays_live=np.ones(len(feeder.branch_ids), dtype=bool),
            movable=feeder.switchable,
            needed=np.ones(len(feeder.bus_ids), dtype=bool),
            line_count=np.ones(len(feeder.branch_ids), dtype=np.int64),
            line_cost=(transit * study.cost_per_km * feeder.length_km).reshape(-1, 1),
            line_impedance=(feeder.r_pu + 1j * feeder.x_pu).reshape(-1, 1),
            line_charging=feeder.charging_pu.reshape(-1, 1),
            line_rating=feeder.rating_pu.reshape(-1, 1),
            transit_price=transit * study.cost_per_amp_km * feeder.length_km * feeder.base_current_a,
            supply_capacity=np.full((sources, 1), np.inf),
            supply_cost=np.zeros((sources, 1)),
            is_plain=feeder.is_plain,
            only_consumes=feeder.only_consumes and len(feeder.scenarios) == 1,
            only_losses=not transit and len(feeder.scenarios) == 1,
        )
        length = feeder.length_km if transit else feeder.r_pu
        super().__init__(feeder, network, feeder.closed & ~feeder.switchable, length, search)
        feeders = max(len(np.unique(self.as_found.head)) - 1, 1)
        self.weight = float(self.as_found.totals[COST]) / feeders or 1.0
        self.has_moves, self._prices_losses = len(self.as_found.ties) > 0, not transit

    def charge(self, prices: Mapping[str, Floats]) -> None:
        """Every tree closes as many branches, so only the differences between their prices count."""
        network, per_kw = self.network, float(prices["loss_kw"][0]) if "loss_kw" in prices else 0.0
        if per_kw and self._prices_losses:
            factor = max(1 + per_kw, _LEAST_LOSS_PRICE)
            network = network._replace(loss_prices=factor * network.loss_prices, loss_price=factor * network.loss_price)
            self.weight *= factor
        if "closed" in prices and (closing := prices["closed"] - prices["closed"].min()).any():
            network = network._replace(line_cost=network.line_cost + closing[:, None], only_losses=False)
            self.weight += float(closing.max())
        self.network = network

    def closed_in(self, decision: Decision) -> Flags:
        return decision > 0

    def decision_of(self, state: ForestState) -> Decision:
        return state.closed.astype(np.int64)

    def settled(self, decision: Decision) -> Decision:
        state = self.state_for(decision)
        self.descend(state)
        return self.decision_of(state)

    def nearby(self, decision: Decision) -> list[tuple[Decision, float]]:
        """Snapshots of ever hotter walks from the plan, and the local optimum below each."""
        state, found = self.state_for(decision), {}
        cost, ties = float(state.totals[COST]), max(len(state.ties), 1)
        for stray in np.geomspace(1e-3, 0.4, min(_MOST_NEARBY, 20 * ties)):
            if self.search.should_stop():
                break
            self.try_moves(state, stray * cost / ties * self.rng.exponential(size=10 * ties), self.weight)
            settled = copy_of(state)
            self.descend(settled)
            for seen in (state, settled):
                found[seen.closed.tobytes()] = self.decision_of(seen), float(seen.totals[COST])
        return list(found.values())
