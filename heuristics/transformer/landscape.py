"""Construction, repair and moves for transformer sizing."""

import numpy as np

from ...data.arrays import Decision, Floats, Ints
from ...data.problems.transformer.study import TransformerStudy
from ...physics.transformer.costs import loss_cost_per_kw, price_index, remaining_share, trading_discount
from ...physics.transformer.withstand import service_years
from ..ant import Ant
from ..landscape import Landscape, Score, Search, Walker
from ..options import AnnealingOptions, ColonyOptions
from . import paths

# Penalties per unit of money over a budget. Rising from a low one lets the cheapest ways of saving be taken first.
_FIRST_PENALTY, _PENALTY_GROWTH, _REPAIR_ROUNDS = 0.02, 1.3, 150
_PROHIBITIVE_PENALTY = 1e6
_SCORE_PENALTY = 10.0
_MOVES_BETWEEN_STOPS = 100_000


def _fleet(study: TransformerStudy) -> paths.Fleet:
    def summed(yearly: Floats) -> Floats:
        return np.pad(np.cumsum(yearly, axis=1), ((0, 0), (1, 0)))

    ages, per_kw = np.arange(study.years + 1.0), loss_cost_per_kw(study)
    new_years, kept_years = service_years(study)
    return paths.Fleet(
        outlay=np.outer(study.price, price_index(study)),
        discount=trading_discount(study),
        sale_discount=np.append(trading_discount(study), 0.0),
        price=study.price,
        share_left=remaining_share(study, ages),
        existing_share_left=remaining_share(study, study.existing_age_years[:, None] + ages),
        no_load_cost_to=summed(np.outer(study.no_load_loss_kw, per_kw)),
        load_cost_to=summed(study.loss_factor[:, None] * study.peak_kva**2 * per_kw),
        loss_kw_per_kva2=study.load_loss_kw / study.size_kva**2,
        new_years=new_years,
        kept_years=kept_years,
        existing=study.existing,
        least_step=np.where(study.may_renew, 0, 1),
        spending_limit=study.spending_limit,
    )


class TransformerLandscape(Landscape):
    """Every path that is built keeps the thermal limit, the life and the order of sizes. Budgets are met by repair.

    The study must be free of `obstacles`. A pheromone component is a size that enters or leaves a substation in a year.
    The colony's defaults are those of Amoiralis et al., who do not give their number of elitist ants.
    """

    colony_defaults = ColonyOptions(
        ants=20,
        alpha=2.0,
        beta=0.5,
        evaporation=0.5,
        quantity=2.7,
        elitist=20,
        trail_floor=0.2,
        local_search=False,
        iterations=2000,
        stall=60,
    )
    annealing_defaults = AnnealingOptions(final_ratio=1e-4)

    def __init__(self, study: TransformerStudy, search: Search) -> None:
        super().__init__(search)
        self.study = study
        self.fleet = _fleet(study)
        self._count = len(study.substation_ids)
        self._largest = paths.largest_viable(self.fleet)
        self._pheromone_shape = (2, self._count, study.years + 1, len(study.size_kva))
        self.component_count = int(np.prod(self._pheromone_shape))
        self.moves_per_temperature = 2000 + 100 * self._count

    def seed(self) -> int:
        """Kernels have their own generator, which is seeded from the search's at each call."""
        return int(self.rng.integers(2**32))

    def score(self, decision: Decision) -> Score:
        costs, spent = paths.price_paths(self.fleet, decision)
        return Score(float(costs.sum()), _SCORE_PENALTY * paths.overspend(self.fleet, spent))

    def construct(self, ant: Ant) -> Decision:
        """The local search gives each substation the shortest path that the others' spending leaves room for."""
        decision = self._walked(ant)
        if ant.local_search:
            self._reroute(decision, np.full(self.study.years, _FIRST_PENALTY), only_overspent=False)
        self.repair(decision)
        if ant.local_search and np.isfinite(self.study.budget).any() and not self.score(decision).penalty:
            self._reroute(decision, np.full(self.study.years, _PROHIBITIVE_PENALTY), only_overspent=False)
        return decision

    def _walked(self, ant: Ant) -> Decision:
        decision, pheromone = self.study.no_purchases(), ant.pheromone.reshape(self._pheromone_shape)
        rule = float(ant.alpha), float(ant.beta), float(ant.greediness)
        paths.walk_ant(self.fleet, self._largest, pheromone, *rule, self.seed(), decision)
        return decision

    def _reroute(self, decision: Decision, penalties: Floats, only_overspent: bool) -> None:
        spent = paths.price_paths(self.fleet, decision)[1]
        paths.reroute(self.fleet, decision, self.rng.permutation(self._count), spent, penalties, only_overspent)

    def repair(self, decision: Decision) -> None:
        """Reroute the substations that buy in an overspent year. A year's penalty rises as long as it stays overspent,
        which passes the excess on to other years until it finds room."""
        penalties = np.full(self.study.years, _FIRST_PENALTY)
        # In a small fleet the excess has few places to go, so fewer and steeper rounds do.
        rounds = min(_REPAIR_ROUNDS, 5 + 5 * self._count)
        growth = max(_PENALTY_GROWTH, (_PROHIBITIVE_PENALTY / _FIRST_PENALTY) ** (1 / rounds))
        for _ in range(rounds):
            spent = paths.price_paths(self.fleet, decision)[1]
            if not paths.overspend(self.fleet, spent) or self.search.should_stop():
                return
            self._reroute(decision, penalties, only_overspent=True)
            penalties[spent > self.fleet.spending_limit] *= growth

    def keep_best_paths(self, decision: Decision) -> None:
        """Substations share only the budgets, so the incumbent can take single paths from a worse one."""
        search = self.search
        search.record(decision, self.score(decision))
        assert search.incumbent is not None
        elite = search.incumbent.copy()
        paths.absorb(self.fleet, elite, decision)
        search.record(elite, self.score(elite))

    def deposit_by_part(self, pheromone: Floats, plans: list[Decision], options: ColonyOptions) -> bool:
        """Eq. 17 and 18 for each substation, which has a colony of its own in the paper:
        τ ← (1 − ρ) τ + Σ_ants Q / L + e · Q / L_best, with lengths relative to the best path's."""
        for plan in plans:
            self.keep_best_paths(plan)
        incumbent, laid = self.search.incumbent, pheromone.reshape(self._pheromone_shape)
        assert incumbent is not None
        incumbent_costs = paths.price_paths(self.fleet, incumbent)[0]
        laid *= 1 - options.evaporation
        for plan in plans:
            costs = paths.price_paths(self.fleet, plan)[0]
            is_longer = (costs > incumbent_costs) & (costs > 0)
            quality = np.divide(np.maximum(incumbent_costs, 0), costs, out=np.ones(self._count), where=is_longer)
            paths.deposit(self.fleet, plan, options.quantity * quality, laid)
        paths.deposit(self.fleet, incumbent, np.full(self._count, float(options.elitist * options.quantity)), laid)
        return True

    def components(self, decision: Decision) -> Ints:
        used = np.zeros(self._pheromone_shape)
        paths.deposit(self.fleet, decision, np.ones(self._count), used)
        return np.flatnonzero(used)

    def adopt(self, decision: Decision) -> Decision:
        is_valid = np.isfinite(paths.price_paths(self.fleet, decision)[0])
        adopted = np.where(is_valid[:, None], decision, self.sample())
        self.repair(adopted)
        return adopted

    def neighbour(self, decision: Decision) -> Decision:
        moved, substation = decision.copy(), int(self.rng.integers(self._count))
        moved[substation] = paths.mutated(self.fleet, substation, decision[substation], self.seed())
        return moved

    def crossover(self, mother: Decision, father: Decision) -> Decision:
        return np.where(self.rng.random((self._count, 1)) < 0.5, mother, father)

    def walker(self, decision: Decision) -> Walker:
        return _FleetWalker(self, decision)


class _FleetWalker(Walker):
    """The walk may pass a budget for a penalty, which rises while it does and falls while it does not."""

    landscape: TransformerLandscape

    def __init__(self, landscape: TransformerLandscape, decision: Decision) -> None:
        super().__init__(landscape, decision.copy())
        self._penalties = np.ones(landscape.study.years)

    def walk(self, temperature: float, moves: int) -> None:
        landscape = self.landscape
        for done in range(0, moves, _MOVES_BETWEEN_STOPS):
            batch = min(moves - done, _MOVES_BETWEEN_STOPS)
            paths.anneal_paths(landscape.fleet, self.decision, temperature, self._penalties, batch, landscape.seed())
            if landscape.search.should_stop():
                break
        self.score = landscape.score(self.decision)
        within_budgets = self.decision.copy()
        landscape.repair(within_budgets)
        landscape.keep_best_paths(within_budgets)
