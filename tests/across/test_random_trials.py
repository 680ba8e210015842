"""The random trials with stages and scenarios, and that a run of trials can fail."""

import dataclasses
import math
import runpy
from concurrent.futures import ThreadPoolExecutor

import pytest
from gridbound.hybrid import SolverError, solve
from support import random_trials
from support.seeds import seeds


@pytest.mark.parametrize("seed", seeds([2, 4, 5, 11], 120))
def test_random_cases_with_stages_and_scenarios_are_proved_right(seed):
    verdict, found = random_trials.run_staged_trial(seed)
    assert verdict == "right", found


def test_the_trials_have_several_stages_and_several_scenarios_and_plans():
    cases = [random_trials.make_staged_trial(seed) for seed in range(12)]

    def problems_with(table):
        return {settings["problem"] for settings, tables, _ in cases if len(tables.get(table, ())) > 1}

    assert problems_with("stages") == {"transmission", "expansion"}
    assert problems_with("scenarios") == {"transmission", "reconfiguration", "expansion"}
    assert {settings["problem"] for settings, _, optimum in cases if optimum < math.inf} == set(random_trials.STAGED)


def raising(result):
    raise SolverError("the bound is above a plan")


LIES = {
    "infeasible": lambda result: dataclasses.replace(result, status="infeasible", objective=None, bound=None),
    "too cheap": lambda result: dataclasses.replace(result, objective=0.99 * result.objective),
    "not optimal": lambda result: dataclasses.replace(result, objective=1.01 * result.objective),
    "high bound": lambda result: dataclasses.replace(result, bound=1.01 * result.objective),
    "error": raising,
}


@pytest.fixture
def exit_status(monkeypatch):
    """Of the command, on a seed whose two cases have plans, when `solve` tells a lie about cases of one format."""

    def run(lie, about_format):
        def lying(*arguments, **options):
            result = solve(*arguments, **options)
            return lie(result) if result.case.format == about_format else result

        monkeypatch.setattr("gridbound.hybrid.solve", lying)
        monkeypatch.setattr("concurrent.futures.ProcessPoolExecutor", lambda: ThreadPoolExecutor(1))
        monkeypatch.setattr("sys.argv", ["random_trials", "4", "4"])
        with pytest.raises(SystemExit) as ending:
            runpy.run_path(random_trials.__file__, run_name="__main__")
        return ending.value.code

    return run


def test_right_verdicts_exit_with_0(exit_status, capsys):
    assert exit_status(lambda result: result, 1) == 0
    assert capsys.readouterr().out == "{'right': 2}\n"


@pytest.mark.parametrize(
    ("lie", "about_format", "trial"), [("not optimal", 1, "run_trial"), *((lie, 2, "run_staged_trial") for lie in LIES)]
)
def test_a_false_verdict_or_an_error_exits_with_1(lie, about_format, trial, exit_status, capsys):
    assert exit_status(LIES[lie], about_format) == 1
    assert capsys.readouterr().out.startswith(f"{trial}(4) {'ERROR' if lie == 'error' else 'FALSE'}")
