"""Comparisons under an extension."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pyomo.environ as pyo
import pytest
from gridbound import InputError, compare
from support.cli import run
from support.listed_cases import listed

CASE, RANKING, _ = listed("transmission")
BEST = RANKING[0][0]


def fee(model, case, table):
    model.total_cost.expr += float(table.read_text())


@pytest.fixture
def compare_here():
    with ThreadPoolExecutor(1) as executor:
        yield partial(compare, CASE, ["exact", "hybrid"], trials=1, executor=executor)


def test_trials_resume_only_under_the_same_extension(compare_here, tmp_path):
    table = tmp_path / "fee.txt"

    def study(amount):
        table.write_text(str(amount))
        comparison = compare_here(store=tmp_path, extend=partial(fee, table=table) if amount else None)
        assert comparison.options["extended"] is bool(amount)
        assert [*comparison.references["objective"], *comparison.trials["objective"]] == [BEST + amount] * 3
        return comparison.resumed

    assert [study(amount) for amount in (0, 7, 7, 7.5, 0)] == [0, 0, 2, 0, 2]


def loosening(model, case):
    model.power_balance.deactivate()


def nonlinear(model, case):
    model.product = pyo.Constraint(expr=model.generation["G"] * model.generation["H"] <= 1e4)


@pytest.mark.parametrize(("hook", "message"), [(loosening, "power_balance"), (nonlinear, "not linear")])
def test_a_refusal_comes_before_the_first_trial(compare_here, hook, message):
    with pytest.raises(InputError, match=message):
        compare_here(extend=hook, progress=lambda *_: pytest.fail("the study began"))


def test_an_extension_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to another process"):
        compare(CASE, "exact", extend=lambda model, case: lock.locked())


@pytest.mark.slow
def test_the_command_sends_a_files_function_to_its_workers(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("hooks.py").write_text("import fees\ndef fee(model, case):\n    model.total_cost.expr += fees.FEE\n")
    Path("fees.py").write_text("FEE = 7\n")
    options = ("--methods", "exact", "--trials", 1, "--jobs", 1, "--extend", "hooks.py:fee", "--json")
    ran = run(capfd, "compare", "garver6", *options)
    assert (ran.status, ran.json["summary"][0]["best"], ran.json["references"][0]["objective"]) == (0, 207, 207)
