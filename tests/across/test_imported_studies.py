"""Random imports with growth and candidates, against trying every plan in pandapower."""

import math

import pandas as pd
import pytest
from gridbound.data.importers import apply_plan, import_case
from gridbound.hybrid import solve
from support.seeds import seeds

pytest.importorskip("pandapower")
from judges import imported_studies as judge

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def proved(case, optimum, seed):
    result = solve(case, ("exact", "hybrid")[seed % 2], gap=1e-6, threads=1, time_limit=60)
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert optimum is None or result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-9)
    return result


def with_rows(table, rows):
    return pd.concat([table, pd.DataFrame(rows).set_index(table.index.name)])


def growth(scale):
    return pd.DataFrame({"scenario": ["later"], "hours": judge.HOURS, "scale": scale})


@pytest.mark.parametrize("seed", seeds(3, 60))
def test_a_grid(seed):
    net, scale, offers = judge.random_grid(seed)
    case = import_case(net, "transmission").case
    rows = [
        {"corridor": f"offer{k}", "from_bus": str(start), "to_bus": str(end), "existing": 0, "max_new": 1}
        | {"reactance_pu": ohms * 100 / net.bus.vn_kv[start] ** 2, "capacity_mw": mw, "cost": cost}
        for k, (start, end, ohms, mw, cost) in enumerate(offers)
    ]
    case = case.replace(corridors=with_rows(case.corridors, rows), scenarios=growth(scale))
    if (result := proved(case, judge.grid_optimum(net, scale, offers), seed)).status == "optimal":
        assert judge.can_be_dispatched(judge.grown(apply_plan(net, case, result.plan), scale))


@pytest.mark.parametrize("seed", seeds(3, 40))
def test_a_reconfiguration(seed):
    net, scale = judge.random_feeder(seed)
    case = import_case(net, "reconfiguration", scenarios=growth(scale)).case
    if (result := proved(case, judge.feeder_optimum(net, scale), seed)).status == "optimal":
        planned = judge.grown(apply_plan(net, case, result.plan), scale)
        assert judge.loss_kw(planned) == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("seed", seeds(1, 40))
def test_an_expansion(seed):
    (net, scale), price, per_km, thick = judge.random_feeder(seed), 0.05, 2500.0, judge.THICK
    case = import_case(net, "expansion", scenarios=growth(scale), energy_price=price).case
    conductor = {"conductor": "thick", "rating_a": 1000 * thick["max_i_ka"], "cost_per_km": 2 * per_km}
    conductor |= {name: thick[name] for name in ("r_ohm_per_km", "x_ohm_per_km")}
    conductor["charging_us_per_km"] = thick["c_nf_per_km"] * 2 * math.pi * 50 / 1000
    route = {"branch": "route", "from_bus": "1", "to_bus": "2", "length_km": 1.5, "closed": 0}
    case.branches.loc["1", "replaceable"] = 0
    case = case.replace(
        conductors=with_rows(case.conductors, [conductor]),
        branches=with_rows(case.branches, [route]),
        upgrades=pd.DataFrame(
            {"from_conductor": case.conductors.index, "to_conductor": "thick", "cost_per_km": per_km}
        ),
    )
    optimum = judge.feeder_optimum(net, scale, price * judge.HOURS, per_km, (1, 2, 1.5, 3 * per_km))
    if (result := proved(case, optimum, seed)).status == "optimal":
        planned = judge.grown(apply_plan(net, case, result.plan), scale)
        assert price * judge.HOURS * judge.loss_kw(planned) == pytest.approx(result.costs["losses"], rel=1e-5)
