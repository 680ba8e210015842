"""Many plans against one proof, and every violation of one."""

import pandas as pd
import pytest
from gridbound.data import InputError
from gridbound.hybrid import solve, verify
from gridbound.physics import evaluate
from gridbound.report import save_result

RUNS = "run,from,to,n\n1,2,6,4\n1,3,5,1\n1,4,6,2\n2,2,6,4\n2,3,5,2\n2,4,6,2\n3,2,6,1\n4,,,\n"


def test_a_table_of_runs_gets_the_statistics_of_a_comparison(tmp_path):
    comparison = verify("garver6", RUNS)
    summary = comparison.summary.iloc[0]
    assert (summary.trials, summary.feasible, summary.best, summary["mean"], summary.worst) == (4, 2, 200, 210, 220)
    assert (summary.hit_rate, summary.mean_gap) == (0.25, pytest.approx(20 / 220 / 2))
    assert comparison.runs["verdict"].tolist() == ["optimal", "suboptimal", "infeasible", "infeasible"]
    assert "unserved demand" in comparison.runs["violations"][3]
    assert {"summary.csv", "distribution.svg"} <= {path.name for path in save_result(comparison, tmp_path)}


def test_runs_of_several_methods_are_told_apart():
    table = pd.DataFrame(
        [("ants", "a", branch) for branch in (7, 9, 14, 32, 37)] + [("bees", "a", branch) for branch in range(33, 38)],
        columns=["method", "run", "open"],
    )
    summary = verify("baranwu33", table).summary.set_index("method")
    assert summary["best"].round(2).to_dict() == {"ants": 139.55, "bees": 202.68}


def test_several_runs_are_no_start():
    with pytest.raises(InputError, match="holds 4 plans"):
        solve("garver6", start=RUNS)


def test_an_unsupplied_bus_hides_no_overload(inputs):
    found = {v.element: v for v in evaluate("city43", inputs / "plans" / "city43_two_faults.csv").violations}
    assert set(found) == {"bus 43", "branch 10"}
    assert (found["branch 10"].value, found["branch 10"].limit) == pytest.approx((277, 230.9), abs=0.5)


def test_a_loop_hides_no_overload_on_another_feeder():
    plan = "46: 5MVA, 48: 5MVA, 51: 5MVA, 53: 5MVA, 55: 5MVA, 57: 5MVA"
    sound = {v.element for v in evaluate("city43", plan).violations}
    looped = evaluate("city43", f"{plan}, 47: 5MVA").violations
    assert any("loop" in v.quantity for v in looped)
    assert len({v.element for v in looped if v.quantity == "current"} & sound) >= 3


def test_a_corridor_is_named_with_its_buses():
    assert "corridor 9 (2-6): flow" in " ".join(map(str, evaluate("garver6", "n2-6=3, n3-5=1, n4-6=2").violations))
