"""The methods for large grids, made to run on grids that are small enough to enumerate."""

import math

import pytest
from gridbound.data import load_case
from gridbound.heuristics.transmission import landscape
from gridbound.hybrid import solve
from judges import staged_grids, write_case

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")


@pytest.fixture(autouse=True)
def every_grid_is_large(monkeypatch):
    monkeypatch.setattr(landscape, "_FEW_CORRIDORS", 0)


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(s, marks=pytest.mark.slow) for s in range(8, 150))])
def test_the_relaxation_stays_under_the_optimum_and_the_proof_reaches_it(seed, tmp_path):
    settings, tables = staged_grids.random_case(seed)
    optimum = staged_grids.Judge(settings, tables).optimum()
    result = solve(load_case(write_case(tmp_path, settings, **tables)), gap=1e-6, threads=1)
    if optimum == math.inf:
        assert result.status == "infeasible"
        return
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5, abs=1e-3))
    assert result.history.bound.max() <= optimum + 1e-7 * (1 + abs(optimum))


def test_a_dive_alone_mends_garvers_system():
    phases = {phase["name"]: phase for phase in solve("garver6", threads=1).phases}
    assert 0 < phases["relaxation"]["bound"] <= 200 <= phases["dive"]["objective"] <= 300


def test_local_windows_take_out_what_a_plan_does_not_need():
    lavish = "n1-2=1, n2-3=1, n2-6=5, n3-5=2, n4-6=4, n5-6=1"
    options = {"warm_start": False, "stall": 1}
    assert solve("garver6", "decompose", start=lavish, options=options, threads=1).objective == 200
