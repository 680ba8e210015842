"""Feeders with generation, shunts, charging, ratios, scenarios and stages, against trying every plan."""

import numpy as np
import pyomo.environ as pyo
import pytest
from gridbound.data.loading import make_study
from gridbound.data.plans import to_decision
from gridbound.hybrid import export, solve
from gridbound.models import full_formulation
from judges import active_feeders, write_case
from judges.model_files import by_highs
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

BRIEF = {"aco.iterations": 2, "aco.ants": 3, "sa.iterations": 1, "sa.moves": 10, "decompose.iterations": 1}
BRIEF |= {"ga.iterations": 2, "ga.population": 4, "tabu.iterations": 3, "tabu.neighbours": 4}
MAKERS = {
    "reconfiguration": active_feeders.random_reconfiguration,
    "capacitor": active_feeders.random_capacitors,
    "expansion": active_feeders.random_expansion,
    "stages": lambda seed: active_feeders.random_expansion(seed, staged=True),
}
FORMAT_3 = {
    "reconfiguration": lambda seed: active_feeders.random_reconfiguration(seed, format_3=True),
    "expansion": lambda seed: active_feeders.random_expansion(seed, format_3=True),
    "stages": lambda seed: active_feeders.random_expansion(seed, staged=True, format_3=True),
}


class Trial:
    def __init__(self, kind, seed, folder, makers=MAKERS):
        self.kind, self.seed, self.folder = kind, seed, folder
        self.settings, self.tables = makers[kind](seed)
        self.case, self.plans = write_case(folder / "case", self.settings, **self.tables), None
        if kind in ("reconfiguration", "capacitor"):
            self.plans = getattr(active_feeders, f"{kind}_plans")(self.settings, self.tables)
        self.optimum = self.least({})

    def least(self, fees):
        if self.plans is None:
            return active_feeders.expansion_optimum(self.settings, self.tables, fees)
        return min((cost + sum(fees.get(name, 0) for name in plan) for plan, cost in self.plans.items()), default=None)

    def solve(self, method, **more):
        return solve(self.case, method, gap=1e-6, seed=self.seed, threads=1, time_limit=60, options=BRIEF, **more)


def check_proof(result, optimum):
    if optimum is None:
        assert (result.status, result.objective, result.bound) == ("infeasible", None, None)
        return
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-6, abs=1e-9))
    assert result.history.bound.max() <= optimum + 1e-6 * abs(optimum) + 1e-9


def proofs(trial):
    for method in ("exact", "hybrid"):
        check_proof(trial.solve(method), trial.optimum)


def whole_model(trial):
    """An extension that reads a voltage gets the power flow of every arc, with no reduction."""

    def read_a_voltage(model, case):
        voltage = next(x for x in model.component_data_objects(pyo.Var) if "voltage_sq" in x.name)
        model.harmless = pyo.Constraint(expr=voltage <= 100)

    check_proof(trial.solve("exact", extend=read_a_voltage), trial.optimum)


def fees_on_switches(trial):
    if trial.kind not in ("reconfiguration", "expansion"):
        return
    rng, size = np.random.default_rng(trial.seed), trial.optimum or 1.0
    fees = {line["branch"]: size * rng.uniform(0, 0.3) for line in trial.tables["branches"] if rng.random() < 0.5}

    def charge(model, case):
        model.total_cost.expr += sum(fee * model.closed[name] for name, fee in fees.items())

    check_proof(trial.solve(("exact", "hybrid")[trial.seed % 2], extend=charge), trial.least(fees))


def heuristics(trial):
    for method in ("aco", "sa", "ga", "tabu", *["decompose"] * (trial.kind != "capacitor")):
        found = trial.solve(method)
        assert found.seconds < 60
        assert found.status != "infeasible" or trial.optimum is None
        if found.objective is not None:
            assert found.objective >= trial.optimum * (1 - 1e-7) - 1e-9
            assert trial.plans is None or pytest.approx(found.objective, rel=1e-7, abs=1e-9) in [*trial.plans.values()]


def exported(trial):
    if trial.optimum is not None:
        relaxed = by_highs(export(trial.case, trial.folder / "model.lp", threads=1, time_limit=20).path)
        assert relaxed <= trial.optimum * (1 + 1e-6) + 1e-6


def nonlinear(trial):
    """The MINLP holds at the best plan's AC state. No solver is asked, since SCIP's presolve can lose that plan."""
    if trial.optimum is None:
        return
    result = trial.solve("exact")
    study = make_study(result.case)
    plan, exact = to_decision(result.case, study, result.plan), full_formulation(result.problem)(study, nonlinear=True)
    for variable, value in exact.plan_values(plan) + exact.implied_values(plan) + exact.state_values(plan):
        assert variable.lb - 1e-8 <= value <= (variable.ub if variable.has_ub() else np.inf) + 1e-8, variable.name
        variable.set_value(value, skip_validation=True)
    unset = set(map(id, exact.auxiliary_rows()))
    assert [row.name for row in exact.rows() if id(row) not in unset and row.slack() < -1e-8] == []
    assert pyo.value(exact.objective) == pytest.approx(trial.optimum, rel=2e-6, abs=1e-9)


CHECKS = proofs, whole_model, fees_on_switches, heuristics, exported, nonlinear


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 90))])
@pytest.mark.parametrize("kind", MAKERS)
def test_proofs_agree_with_enumeration(kind, seed, tmp_path):
    trial = Trial(kind, seed, tmp_path)
    check_proof(trial.solve(("hybrid", "exact")[seed % 2]), trial.optimum)


@pytest.mark.parametrize("check", CHECKS[1:])
@pytest.mark.parametrize(("kind", "seed"), [("reconfiguration", 4), ("expansion", 1)])
def test_the_other_methods_and_models_agree_with_enumeration(kind, seed, check, tmp_path):
    check(Trial(kind, seed, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", MAKERS)
def test_every_method_and_model_agrees_with_enumeration(kind, seed, tmp_path):
    trial = Trial(kind, seed, tmp_path)
    for check in CHECKS:
        check(trial)


@pytest.mark.parametrize(("kind", "seed"), [("stages", 17), ("stages", 36), ("expansion", 37), ("stages", 54)])
def test_the_minlp_admits_the_best_plans_that_scips_presolve_loses(kind, seed, tmp_path):
    nonlinear(Trial(kind, seed, tmp_path))


def test_a_scenario_may_join_the_model_between_two_plans_of_one_solve(tmp_path):
    trial = Trial("stages", 78, tmp_path)
    check_proof(trial.solve("hybrid"), trial.optimum)


def test_generation_may_lift_a_bus_to_a_lower_limit_above_its_sources_voltage(tmp_path):
    trial = Trial("expansion", 14, tmp_path)
    check_proof(trial.solve("exact"), trial.optimum)


def test_a_descent_ends_among_plans_that_cost_nothing(tmp_path):
    result = Trial("stages", 2, tmp_path).solve("sa")
    assert result.objective == 0 and result.seconds < 60


@pytest.mark.parametrize("seed", [2, 7, 9])
def test_an_extension_on_the_switches_and_the_loss_keeps_the_chain_model(seed, tmp_path):
    trial = Trial("reconfiguration", seed, tmp_path)
    best, *others = sorted(trial.plans, key=trial.plans.get)
    most_kw, worst = trial.plans[others[-1]] * 0.999, others[-1]
    reward = dict.fromkeys(worst - best, -trial.optimum)

    def extend(model, case):
        model.another = pyo.Constraint(expr=sum(model.closed[name] for name in best) <= len(best) - 1)
        model.loss_cap = pyo.Constraint(expr=model.loss_kw <= most_kw)
        model.total_cost.expr += sum(price * model.closed[name] for name, price in reward.items())

    trial.plans = {plan: trial.plans[plan] for plan in others if trial.plans[plan] <= most_kw}
    result = trial.solve("exact", extend=extend)
    assert (result.routes["chains"], result.routes["model"]) == ("ran", "the solve was proved before its turn")
    check_proof(result, trial.least(reward))
    closed = frozenset(result.plan.branch[result.plan.closed == 1])
    assert pyo.value(result.model.loss_kw) == pytest.approx(trial.plans[closed], rel=1e-6)


@pytest.mark.parametrize("seed", seeds(1, 40))
@pytest.mark.parametrize("kind", FORMAT_3)
def test_storage_and_shunts_that_follow_switching_and_upgrades(kind, seed, tmp_path):
    trial = Trial(kind, seed, tmp_path, FORMAT_3)
    check_proof(trial.solve(("hybrid", "exact")[seed % 2]), trial.optimum)
    (nonlinear, whole_model, fees_on_switches, heuristics, exported)[seed % 5](trial)


@pytest.mark.parametrize("check", [proofs, whole_model, nonlinear])
def test_an_open_line_is_upgraded_for_the_charging_at_its_live_end(check, tmp_path):
    """Nothing else can lift the voltage, so a model that never builds an open line would call this infeasible."""

    def make(seed):
        tables = active_feeders.random_expansion(seed)[1]
        line = {"from_bus": "s", "to_bus": "a", "length_km": 3.0, "conductor": "thin", "fixed_cost": 0, "switchable": 0}
        thin, thick = (
            row | {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.4, "rating_a": 900} for row in tables["conductors"]
        )
        return {"problem": "expansion", "format": 2, "energy_price": 0.0, "voltage_min_pu": 0.999}, {
            "buses": [
                {"bus": bus, "kv": active_feeders.KV, "p_kw": kw, "q_kvar": kw, "source_voltage_pu": pu}
                for bus, kw, pu in (("s", 0, 1.0), ("a", 300, None))
            ],
            "branches": [
                line | {"branch": "main", "closed": 1, "replaceable": 0},
                line | {"branch": "spare", "closed": 0, "replaceable": 1, "live_end": "a"},
            ],
            "conductors": [thin | {"charging_us_per_km": 0}, thick | {"charging_us_per_km": 2500}],
            "upgrades": tables["upgrades"],
            "substations": [],
            "transformers": [],
        }

    trial = Trial("expansion", 0, tmp_path, {"expansion": make})
    assert trial.optimum > 0
    check(trial)
