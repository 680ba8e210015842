"""Random cases of each problem that have, between them, every feature that one of its routes lists."""

import itertools
import math
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from gridbound.data import Case, load_case
from gridbound.data.features import Feature
from gridbound.data.loading import make_study
from gridbound.hybrid.strategies import strategy_of
from judges import active_feeders, feeders, staged_grids, transformers

ACTIVE = ("gen_kw", "gen_kvar", "shunt_kw", "shunt_kvar", "charging_us", "ratio", "live_end", "voltage_max_pu")
REBATE = 7.0
# Any other route must end with the optimum.
BOUNDS_ONLY = {"lagrangian", "transport", "meshed", "ascent", "lossless", "floor", "stages", "binding_scenarios"}


def least(plans):
    return lambda settings, tables: min(plans(settings, tables).values(), default=None)


def unpriced(rng, settings, tables):
    for row in itertools.chain(*tables.values()):
        row |= {key: 0.0 for key in row if "cost_per" in key}


def one_price(rng, settings, tables):
    for row in (*tables["bus_values"], *tables["generator_values"]):
        row |= {key: None for key in row if "cost_per" in key}


def plain(rng, settings, tables):
    for row in (*tables["buses"], *tables["branches"], *tables.get("bus_values", ())):
        row |= dict.fromkeys(row.keys() & ACTIVE[2:-1])
    for row in tables.get("conductors", ()):
        row["charging_us_per_km"] = 0.0


def consuming(rng, settings, tables):
    plain(rng, settings, tables)
    settings.pop("voltage_max_pu", None)
    for row in (*tables["buses"], *tables["branches"], *tables.get("bus_values", ())):
        row |= dict.fromkeys(row.keys() & ACTIVE) | {
            key: abs(row[key]) for key in ("p_kw", "q_kvar", "x_ohm") if row.get(key)
        }


def exporting_source(rng, settings, tables):
    consuming(rng, settings, tables)
    next(bus for bus in tables["buses"] if bus["source_voltage_pu"])["p_kw"] = -50.0


def series_capacitor(rng, settings, tables):
    plain(rng, settings, tables)
    for row in [
        row
        for row in (*tables["branches"], *tables.get("conductors", ()))
        if row.get("x_ohm_per_km") or row.get("x_ohm")
    ][-1:]:
        row |= {key: -0.2 * abs(row[key]) for key in ("x_ohm", "x_ohm_per_km") if row.get(key)}


def low_ceiling(rng, settings, tables):
    plain(rng, settings, tables)
    highest_pu = max(bus["source_voltage_pu"] or 0 for bus in tables["buses"])
    tables["buses"][-1] |= {"voltage_min_pu": 0.5, "voltage_max_pu": highest_pu - 1e-6}


def high_floor(rng, settings, tables):
    plain(rng, settings, tables)
    bus = tables["buses"][-1]
    bus |= {
        "gen_kw": 900.0,
        "voltage_max_pu": 1.2,
        "voltage_min_pu": min(filter(None, (row["source_voltage_pu"] for row in tables["buses"]))) + 1e-5,
    }
    for row in tables.get("scenarios", ()):
        row["generation_scale"] = 1.0


def as_drawn(rng, settings, tables):
    pass


def with_scenarios(count, change):
    """Each has a scale of its own, and some bus that does not follow it."""

    def changed(rng, settings, tables):
        change(rng, settings, tables)
        names, is_grid = [f"h{hour}" for hour in range(count)], settings["problem"] == "transmission"
        hours = rng.choice([0, 1, 2, 5], count) * (1 if is_grid else 3000 / count) + np.eye(count)[0]
        tables["scenarios"] = [
            {"scenario": name, "hours": float(weight), "scale": round(rng.uniform(0.3, 1), 3)}
            for name, weight in zip(names, hours, strict=True)
        ]
        column, buses = "demand_mw" if is_grid else "p_kw", rng.choice(tables["buses"], count)
        tables["generator_values"], tables["bus_values"] = (
            [],
            [
                {"bus": bus["bus"], "scenario": name, column: bus[column] * rng.uniform(0.3, 1.3)}
                for name, bus in zip(names, buses, strict=True)
                if settings.get("dispatch") != "fixed"
            ],
        )

    return changed


FEEDER_CHANGES = (consuming, plain, as_drawn, exporting_source, series_capacitor, low_ceiling, high_floor)
SOURCES = {
    "transmission": [
        (staged_grids.random_case, lambda *case: staged_grids.Judge(*case).optimum(), (unpriced, one_price, as_drawn))
    ],
    "reconfiguration": [
        (active_feeders.random_reconfiguration, least(active_feeders.reconfiguration_plans), FEEDER_CHANGES),
        (feeders.random_reconfiguration, least(feeders.reconfiguration_plans), (as_drawn,)),
    ],
    "capacitor": [(active_feeders.random_capacitors, least(active_feeders.capacitor_plans), FEEDER_CHANGES[:-1])],
    "expansion": [
        (
            active_feeders.random_expansion,
            active_feeders.expansion_optimum,
            (with_scenarios(3, consuming), *FEEDER_CHANGES),
        ),
        (lambda seed: active_feeders.random_expansion(seed, True), active_feeders.expansion_optimum, FEEDER_CHANGES),
    ],
}


def rebate(model, case):
    """A route that overlooked it would give a bound that is too high."""
    model.claimed = pyo.Var(bounds=(0, 1))
    model.total_cost.expr -= REBATE * model.claimed


def reading_the_state(model, case, states=1):
    rebate(model, case)
    family = "flow" if case.problem == "transmission" else "voltage_sq"
    read = [each for each in model.component_objects(pyo.Var) if each.local_name == family][:states]
    model.never_binds = pyo.Constraint(expr=sum(sum(state.values()) for state in read) <= 1e5)


def reading_the_losses(model, case):
    rebate(model, case)
    losses_kw = [each for each in model.component_objects(pyo.Expression) if each.local_name == "loss_kw"]
    model.never_binds = pyo.Constraint(expr=sum(losses_kw) <= 1e7)


def squared(model, case):
    rebate(model, case)
    model.never_binds = pyo.Constraint(expr=model.claimed**2 <= 1)


def unbounded(model, case):
    rebate(model, case)
    model.free = pyo.Var(range(2))
    model.never_binds = pyo.Constraint(expr=model.free[0] - model.free[1] == model.claimed)


def supplying_nothing(model, case):
    rebate(model, case)
    model.nothing = pyo.Var(bounds=(0, 0))
    model.component("injection_mw" if case.problem == "transmission" else "injection_kw")[
        model.buses.last()
    ].expr += model.nothing


_OWN = Feature.EXTENDED_VARIABLES
# What a solve is given, with the features that this brings. `extension_trials` has those of side constraints.
REQUESTS = (
    ({}, set()),
    ({"options": {"solver.presolve": "on"}}, {Feature.SOLVER_OPTIONS}),
    ({"solver": "scip"}, {Feature.OTHER_SOLVER}),
    ({"extend": rebate}, {_OWN}),
    ({"extend": unbounded}, {_OWN, Feature.EXTENDED_UNBOUNDED}),
    ({"extend": squared, "solver": "scip"}, {_OWN, Feature.EXTENDED_NONLINEAR, Feature.OTHER_SOLVER}),
    ({"extend": reading_the_state}, {_OWN, Feature.EXTENDED_STATE}),
    ({"extend": partial(reading_the_state, states=2)}, {_OWN, Feature.EXTENDED_STATES, Feature.SCENARIOS}),
    ({"extend": reading_the_losses}, {_OWN, Feature.EXTENDED_LOSSES, Feature.SCENARIOS}),
    ({"extend": supplying_nothing}, {_OWN, Feature.EXTENDED_SUPPLY}),
)


@dataclass
class Trial:
    case: Case
    judge: object = field(repr=False)

    @cached_property
    def features(self):
        return strategy_of(self.case.problem).parts.features(make_study(self.case))

    @cached_property
    def optimum(self):
        optimum = self.judge()
        return math.inf if optimum is None else optimum


def drawn(make, judge, change, seed):
    settings, tables = make(seed)
    change(np.random.default_rng(seed), settings, tables)
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items() if len(rows)}
    own = {key: value for key, value in settings.items() if key not in ("problem", "format")}
    return Trial(load_case(Case("trial", settings["problem"], own, frames, format=2)), lambda: judge(settings, tables))


@cache
def trials(problem, seed):
    if problem == "transformer":
        case = transformers.random_case(seed, count=2, years=4, sizes=3, budgets=bool(seed % 2))
        return [Trial(case, lambda: min(transformers.Judge(case).plans().values(), default=None))]
    return [drawn(make, judge, change, seed) for make, judge, changes in SOURCES[problem] for change in changes]
