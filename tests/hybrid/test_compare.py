"""Studies of methods × seeds × cases: their statistics, their store, and where they run."""

import os
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest
from gridbound.data import InputError
from gridbound.hybrid import SolverError, compare, solve
from gridbound.hybrid.studies.comparison import TrialName, summarise
from gridbound.hybrid.studies.trials import TrialRecord
from gridbound.report import print_result, save_result
from support.cli import INPUTS, run
from support.listed_cases import listed

CASE, RANKING, INFEASIBLE = listed("transmission")
COSTS = [cost for cost, _ in RANKING]


def by_rank(case, seed):
    """Seeds 0 and 1 give the best plan, 2 the second, 3 the third, and 4 one that is infeasible."""
    return INFEASIBLE[0] if seed == 4 else RANKING[max(seed - 1, 0)][1]


def given(case, rank):
    return RANKING[rank][1]


@pytest.fixture
def compare_here():
    with ThreadPoolExecutor(1) as executor:
        yield partial(compare, executor=executor)


def test_the_statistics_are_those_of_the_trials(compare_here):
    comparison = compare_here(CASE, by_rank, trials=5)
    costs = [COSTS[0], *COSTS[:3]]
    row = comparison.summary.iloc[0]
    assert row[["method", "trials", "feasible", "failed"]].tolist() == ["by_rank", 5, 4, 0]
    wanted = [costs[0], statistics.mean(costs), costs[-1], statistics.stdev(costs), 2 / 5]
    assert row[["best", "mean", "worst", "std", "hit_rate"]].tolist() == pytest.approx(wanted)
    assert comparison.references.loc[0, ["status", "objective"]].tolist() == ["optimal", COSTS[0]]


def test_a_trial_is_the_solve_with_its_seed(compare_here):
    options = {"ga.iterations": 1, "ga.population": 4}
    comparison = compare_here("garver6", "ga", trials=3, seed=7, options=options)
    alone = [solve("garver6", "ga", seed=seed, options=options) for seed in (7, 8, 9)]
    for result in alone:
        pd.testing.assert_frame_equal(comparison.plans["garver6", "ga", result.seed], result.plan, check_dtype=False)


def test_the_best_trial_is_not_called_the_optimum_without_a_proof(compare_here, capsys):
    comparison = compare_here(CASE, partial(given, rank=1), trials=2, reference_time_limit=0)
    row = comparison.to_dict()["summary"][0]
    assert row["hit_rate"] is None and row["best"] == COSTS[1]
    print_result(comparison)
    assert "the optimum is not proved" in capsys.readouterr().out


def test_a_bound_above_a_trials_plan_is_an_error():
    ended = {
        TrialName("c", None, 0): TrialRecord("optimal", 10.0, 10.0),
        TrialName("c", "aco", 0): TrialRecord("feasible", 9.0),
    }
    with pytest.raises(SolverError):
        summarise({"c": CASE}, ["aco"], ended, {"gap": 1e-4}, 0, False)


def test_an_infeasible_case_and_two_of_one_name(compare_here, tmp_path):
    comparison = compare_here([INPUTS / "stranded_load", CASE, CASE.replace(security="n-1")], "aco", trials=1)
    assert comparison.references["case"].tolist() == ["stranded_load", CASE.name, f"{CASE.name} (2)"]
    assert comparison.references["status"].tolist() == ["infeasible", "optimal", "optimal"]
    assert comparison.summary["feasible"].tolist() == [0, 1, 1]
    assert len(save_result(comparison, tmp_path)) == 10


def test_a_study_resumes_and_reuses_only_what_still_holds(compare_here, tmp_path):
    def resumed(case=CASE, methods="aco", **changes):
        return compare_here(case, methods, **{"trials": 2, "store": tmp_path, **changes}).resumed

    first = compare_here(CASE, "aco", trials=2, store=tmp_path)
    pd.testing.assert_frame_equal(compare_here(CASE, "aco", trials=2, store=tmp_path).trials, first.trials)
    assert resumed(trials=3, methods=["aco", "sa"]) == 2
    assert resumed(CASE.replace(corridors=CASE.corridors.assign(cost=1.0))) == 0
    assert resumed(CASE.replace(security="n-1")) == 0
    assert resumed(options={"aco.ants": 3}) == 0
    assert resumed(time_limit=99) == 0
    assert resumed(gap=0.01) == 0
    assert [resumed(methods={"mine": partial(given, rank=rank)}) for rank in (0, 1, 1)] == [0, 0, 2]
    assert resumed(methods={"mine": lambda case: given(case, 0)}) == 0
    assert resumed(methods={"mine": lambda case: given(case, 1)}) == 0
    for path in tmp_path.iterdir():
        path.write_text('{"status": "opt')
    assert resumed() == 0


def test_a_trial_that_raises_or_crashes_loses_no_other_and_is_not_stored(tmp_path):
    plan = RANKING[0][1]

    def fragile(case, seed):
        if seed == 1:
            raise ValueError("no luck")
        if seed == 2:
            os._exit(1)
        return plan

    comparison = compare(CASE, fragile, trials=4, jobs=1, store=tmp_path)
    assert comparison.trials["status"].tolist() == ["feasible", "failed", "failed", "feasible"]
    assert comparison.trials.loc[1, "error"] == "ValueError: no luck"
    assert comparison.summary.loc[0, ["failed", "hit_rate"]].tolist() == [2, 0.5]
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import pandas as pd\n"
        "from gridbound.hybrid import compare\n"
        "print('once')\n"
        "def mine(case): return pd.DataFrame({'corridor': ['9', '11', '14'], 'new_circuits': [4, 1, 2]})\n"
        "print(compare('garver6', mine, trials=2, jobs=2).summary['hit_rate'][0])\n"
    )
    ran = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300, check=True)
    assert ran.stdout.split() == ["once", "1.0"]


@pytest.mark.parametrize(
    "mistake",
    [
        {"methods": []},
        {"methods": ["aco", "aco"]},
        {"methods": "magic"},
        {"options": {"aco.antz": 1}},
        {"jobs": 2, "scheduler": "127.0.0.1:1"},
        {"scheduler": " "},
    ],
)
def test_a_mistake_is_refused_before_any_trial(mistake):
    with pytest.raises(InputError):
        compare(CASE, progress=lambda *_: pytest.fail("the study began"), **mistake)


def test_labels_stay_text_in_every_table(compare_here, tmp_path):
    comparison = compare_here({"=A1|<b>\n": CASE}, {r"\input{x}_50%&$": by_rank}, trials=2)
    save_result(comparison, tmp_path)
    assert "'=A1|<b>" in (tmp_path / "summary.csv").read_text()
    assert r"| =A1\|\<b\>\\n | \\input{x}\_50%\&\$ |" in (tmp_path / "summary.md").read_text()
    latex = (tmp_path / "summary.tex").read_text()
    assert r"& \textbackslash{}input\{x\}\_50\%\&\$ &" in latex and r"\input" not in latex
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_command_writes_the_table_and_resumes(capfd, tmp_path):
    words = ("compare", "garver6", "--methods", "aco, tabu", "--trials", 2, "--jobs", 1, "--out", tmp_path)
    ran = run(capfd, *words, "--json")
    assert ran.status == 0
    assert [row["method"] for row in ran.json["summary"]] == ["aco", "tabu"]
    wanted = {"case": "garver6", "trials": 2, "best": 200, "mean": 200, "worst": 200, "std": 0, "hit_rate": 1}
    assert ran.json["summary"][0].items() >= wanted.items()
    assert pd.read_csv(tmp_path / "summary.csv")["seconds"].tolist() == pytest.approx(
        [row["seconds"] for row in ran.json["summary"]]
    )
    assert (tmp_path / "convergence.pdf").read_bytes().startswith(b"%PDF")
    again = run(capfd, *words)
    assert "the optimum is 200 kUSD, proved" in again.out and "Resumed with 4 trials" in again.out


@pytest.mark.skipif(os.name != "posix", reason="only these semaphores have names")
def test_workers_leak_no_semaphore_where_python_does_not_fork(tmp_path):
    """As from Python 3.14 on, and on macOS."""
    (tmp_path / "sitecustomize.py").write_text("import multiprocessing\nmultiprocessing.set_start_method('forkserver')")
    script = "from gridbound.hybrid import open_executor\nwith open_executor(1) as e: print(e.submit(abs, -3).result())"
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    ended = subprocess.run([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": paths}, capture_output=True)
    assert (ended.stdout, ended.stderr) == (b"3\n", b"")
