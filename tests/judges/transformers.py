"""An outside judge of transformer plans, in plain Python and year by year. It shares no code with the product."""

import math
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from gridbound.data import load_case


def hot_spots_c(loads_pu, steps_h, loss_ratio, oil_h, ambient_c, oil_rise_k, winding_rise_k):
    """Eq. 1 to 8 of the paper as printed, from a cold start."""
    oil_k = 0.0
    while True:
        day_before_k, cycle_c = oil_k, []
        for load_pu, step_h in zip(loads_pu, steps_h, strict=True):
            ultimate_k = oil_rise_k * ((load_pu**2 * loss_ratio + 1) / (loss_ratio + 1)) ** 0.8
            if abs(ultimate_k - oil_k) > 1e-10:
                ultimate, initial = ultimate_k / oil_rise_k, oil_k / oil_rise_k
                tau_h = oil_h * (ultimate - initial) / (ultimate**1.25 - initial**1.25)
                oil_k += (ultimate_k - oil_k) * (1 - math.exp(-step_h / tau_h))
            cycle_c.append(ambient_c + oil_k + winding_rise_k * load_pu**1.6)
        if abs(oil_k - day_before_k) < 1e-9:
            return cycle_c


class Judge:
    """A unit in service is (size, age), and a path is a tuple of (year, size). Profiles must have even steps."""

    def __init__(self, case):
        self.case, self.settings = case, case.settings
        self.catalog = {row.size_kva: row for row in case.catalog.itertuples()}
        self.substations = {row.Index: row for row in case.substations.itertuples()}
        self.years = range(1, case.settings["years"] + 1)
        self.budget = dict(zip(case.budget["year"], case.budget["budget"], strict=True))
        self.hot_spot_c = cache(self._hot_spot_c)

    def _hot_spot_c(self, name, size, year):
        site, unit, settings = self.substations[name], self.catalog[size], self.settings
        loads_pu = [
            load * site.peak_kva * (1 + site.growth) ** year / size for load in self.case.profiles[site.profile]
        ]
        steps_h, ratio = [24 / len(loads_pu)] * len(loads_pu), unit.load_loss_kw / unit.no_load_loss_kw
        rises = settings["ambient_c"], settings["top_oil_rise_k"], settings["hot_spot_rise_k"]
        return max(hot_spots_c(loads_pu, steps_h, ratio, unit.oil_time_constant_h, *rises))

    def price(self, size, year):
        return self.catalog[size].price * (1 + self.settings["escalation"]) ** max(year - 1, 1)

    def first_unit(self, name):
        site = self.substations[name]
        return None if math.isnan(site.existing_kva) else (site.existing_kva, site.existing_age_years)

    def step(self, name, year, unit, bought):
        """The year's cost and the unit at its end, or None if a rule is broken."""
        site, settings, cost = self.substations[name], self.settings, 0.0
        rate, life, discount = settings["escalation"], settings["life_years"], 1 + settings["discount_rate"]
        if bought:
            if site.sizes and bought not in map(float, site.sizes.split()):
                return None
            cost = self.price(bought, year)
            if unit:
                outlasted = (self.first_unit(name) or (0, 0))[1] + settings["years"] > life
                if bought < unit[0] or (bought == unit[0] and not outlasted):
                    return None
                age = min(unit[1], life)
                left = ((1 + rate) ** life - (1 + rate) ** age) / ((1 + rate) ** life - 1) if rate else 1 - age / life
                cost -= self.catalog[unit[0]].price * left
            cost, unit = cost / discount ** max(year - 1, 1), (bought, 0)
        if not unit or unit[1] + 1 > life or self.hot_spot_c(name, unit[0], year) > settings["hot_spot_limit_c"]:
            return None
        curve, row = self.case.profiles[site.profile].tolist(), self.catalog[unit[0]]
        if settings["loss_factor"] == "profile":
            factor = sum(load**2 for load in curve) / len(curve)
        else:
            factor = (sum(curve) / len(curve) if math.isnan(site.load_factor) else site.load_factor) ** 2
        loading = site.peak_kva * (1 + site.growth) ** year / unit[0]
        lost_kwh = 8760 * (row.no_load_loss_kw + row.load_loss_kw * factor * loading**2)
        return cost + lost_kwh * settings["energy_price"] * ((1 + rate) / discount) ** year, (unit[0], unit[1] + 1)

    def least_cost(self):
        """Dynamic programming over the unit in service. It takes no notice of budgets."""
        total = 0.0
        for name in self.substations:
            costs = {self.first_unit(name): 0.0}
            for year in self.years:
                before, costs = costs, {}
                for unit, bought in product(before, [None, *self.catalog]):
                    if step := self.step(name, year, unit, bought):
                        costs[step[1]] = min(costs.get(step[1], math.inf), before[unit] + step[0])
            total += min(costs.values(), default=math.inf)
        return total

    def paths(self, name):
        """Every path that keeps the substation's own rules, with its cost."""
        found = [((), 0.0, self.first_unit(name))]
        for year in self.years:
            found = [
                ((*path, (year, bought)) if bought else path, cost + step[0], step[1])
                for (path, cost, unit), bought in product(found, [None, *self.catalog])
                if (step := self.step(name, year, unit, bought))
            ]
        return {path: cost for path, cost, _ in found}

    def keeps_budgets(self, paths):
        spent = dict.fromkeys(self.years, 0.0)
        for path in paths:
            for year, size in path:
                spent[year] += self.price(size, year)
        return all(spent[year] <= self.budget.get(year, math.inf) for year in spent)

    def plans(self):
        """Every feasible plan, as a path for each substation, with its cost."""
        costs = [self.paths(name) for name in self.substations]
        return {
            plan: sum(cost[path] for cost, path in zip(costs, plan, strict=True))
            for plan in product(*costs)
            if self.keeps_budgets(plan)
        }

    def table(self, plan):
        return plan_table(*[(name, *buy) for name, path in zip(self.substations, plan, strict=True) for buy in path])


def plan_table(*rows):
    return pd.DataFrame(list(rows), columns=["substation", "year", "size_kva"])


def one_substation(peak_kva=150.0, growth=0.04, profile="domestic", **changes):
    """The paper's case with a single substation, A. A change is a column of its row, a setting or a table."""
    columns = {key: changes.pop(key) for key in list(changes) if key in ("sizes", "load_factor") or "existing" in key}
    row = {"substation": "A", "profile": profile, "peak_kva": peak_kva, "growth": growth, **columns}
    return load_case("greek16", substations=pd.DataFrame([row]), **changes)


def random_case(seed, count, years, sizes, budgets=False):
    """Loads that rise, stay and fall; existing units; short lives; and prices that rise, stay and fall."""
    rng = np.random.default_rng(seed)
    size_kva = np.array([100.0, 160, 250, 400, 630])[:sizes]
    catalog = pd.DataFrame(
        {
            "size_kva": size_kva,
            "price": np.round((1000 + 20 * size_kva) * rng.uniform(0.8, 1.2, sizes)),
            "no_load_loss_kw": 0.003 * size_kva * rng.uniform(0.5, 1.5, sizes),
            "load_loss_kw": 0.014 * size_kva * rng.uniform(0.7, 1.3, sizes),
            "oil_time_constant_h": rng.uniform(1.5, 4, sizes),
        }
    ).sample(frac=1, random_state=seed)
    first_kva = rng.uniform(50, 0.7 * size_kva[-1], count)
    last_kva = np.where(rng.random(count) < 0.15, first_kva, rng.uniform(40, 1.15 * size_kva[-1], count))
    has_unit = rng.random(count) < 0.5
    substations = pd.DataFrame(
        {
            "substation": [f"S{number}" for number in range(count)],
            "profile": rng.choice(["day", "night"], count),
            "peak_kva": first_kva,
            "growth": (last_kva / first_kva) ** (1 / years) - 1,
            "load_factor": np.where(rng.random(count) < 0.5, rng.uniform(0.3, 0.9, count), np.nan),
            "sizes": [f"{size_kva[0]:g} {size_kva[-1]:g}" if rng.random() < 0.2 else "" for _ in range(count)],
            "existing_kva": np.where(has_unit, rng.choice(size_kva, count), np.nan),
            "existing_age_years": np.where(has_unit, rng.integers(0, 2 * years + 3, count) / 2, np.nan),
        }
    )
    limited = [year for year in range(1, years + 1) if budgets and rng.random() < 0.8]
    budget = rng.uniform(0.1, 0.9, len(limited)) * count * catalog["price"].max()
    return load_case(
        "greek16",
        catalog=catalog,
        substations=substations,
        profiles=pd.DataFrame({"hour": [0, 6, 12, 18], "day": [0.3, 0.7, 1, 0.6], "night": [1, 0.4, 0.2, 0.8]}),
        budget=pd.DataFrame({"year": limited, "budget": budget}) if limited else None,
        years=years,
        life_years=int(rng.choice([max(years // 2, 2), years, 3 * years])),
        energy_price=float(rng.choice([0.02, 0.1, 0.6])),
        escalation=float(rng.choice([-0.05, 0, 0.04])),
        discount_rate=float(rng.choice([0, 0.08])),
        loss_factor=str(rng.choice(["load_factor", "profile"])),
    )
