"""Exported files, read back by two solvers that know nothing of the package."""

import pyomo.environ as pyo
import pytest
from gridbound.data import InputError, copy_case
from gridbound.hybrid import export
from gridbound.hybrid.steps.cut_loop import Proof
from judges.model_files import by_highs, by_scip
from support.cli import HOSTILE_IDS, garver_with_ids, run
from support.listed_cases import PROBLEMS, listed

both_formats = pytest.mark.parametrize("suffix", [".mps", ".lp"])
FEEDERS = ("reconfiguration", "capacitor", "expansion")


@both_formats
def test_scip_reads_garver_and_finds_200(capfd, tmp_path, suffix):
    path = tmp_path / f"garver{suffix}"
    ran = run(capfd, "export", "garver6", path)
    assert ran.status == 0 and "exact" in ran.out
    objective, values = by_scip(path)
    assert objective == pytest.approx(200)
    assert values["build(9,4)"] == pytest.approx(1)
    assert "power_balance(6)" in path.read_text()


def test_settings_reach_the_file(capfd, tmp_path):
    run(capfd, "export", "garver6", tmp_path / "garver.LP", "--set", "dispatch=redispatch")
    assert by_highs((tmp_path / "garver.LP").rename(tmp_path / "garver.lp")) == pytest.approx(110)


@both_formats
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_files_optimum_is_the_cases_or_just_under_it(tmp_path, problem, suffix):
    case, ((best, _), *_), _ = listed(problem)
    written = export(case, tmp_path / f"model{suffix}", threads=1)
    for optimum in (by_scip(written.path)[0], by_highs(written.path)):
        assert best * (1 - (2e-4 if problem in FEEDERS else 1e-7)) <= optimum <= best * (1 + 1e-7)
    assert written.is_relaxation == (problem in FEEDERS) == ("relaxation" in written.path.read_text()[:400])


def test_the_cuts_are_what_tightens_a_relaxation(tmp_path):
    case = listed("reconfiguration")[0]
    bare, cut = (export(case, tmp_path / f"{seconds}.lp", time_limit=seconds, threads=1) for seconds in (0, 60))
    assert bare.cuts == 0 < cut.cuts
    assert by_highs(bare.path) < 0.99 * by_highs(cut.path)


def test_a_plan_that_the_proof_excluded_stays_in_the_file(tmp_path, monkeypatch):
    case, ((best, _), *_), _ = listed("reconfiguration")
    advance = Proof.advance

    def advance_and_exclude(proof, **options):
        advance(proof, **options)
        proof.formulation.no_good_cuts(proof.run.best)

    monkeypatch.setattr(Proof, "advance", advance_and_exclude)
    assert by_highs(export(case, tmp_path / "model.lp", threads=1).path) <= best * (1 + 1e-7)


@both_formats
@pytest.mark.parametrize(
    "ids",
    [HOSTILE_IDS, ("a b", "a_b", "a-b", "a,b", "ä b", "a:b"), tuple(f"{'x' * 70}{n}{'y' * 70}" for n in range(6))],
)
def test_any_ids_give_distinct_names_that_solvers_read(tmp_path, suffix, ids):
    written = export(garver_with_ids(ids), tmp_path / f"model{suffix}")
    objective, values = by_scip(written.path)
    assert objective == pytest.approx(200) == by_highs(written.path)
    assert len(values) == written.variables and max(map(len, values)) < 100
    assert written.path.read_bytes().isascii()


@both_formats
def test_an_extension_goes_into_the_file_whatever_its_names(tmp_path, suffix):
    def fees(model, case):
        for name in ("inflow", "end", "e1", "free", "bounds", "2nd fee"):
            model.add_component(name, pyo.Var(bounds=(1, 5)))
            model.total_cost.expr += model.component(name)
        model.total_cost.expr += 10

    path = export("garver6", tmp_path / f"model{suffix}", extend=fees).path
    assert by_scip(path)[0] == pytest.approx(216) == by_highs(path)


def test_a_link_to_a_cases_file_is_not_written(tmp_path):
    copy_case("garver6", tmp_path / "mine")
    (tmp_path / "model.lp").symlink_to(tmp_path / "mine/buses.csv")
    with pytest.raises(InputError, match="input"):
        export(tmp_path / "mine", tmp_path / "model.lp")


@both_formats
@pytest.mark.parametrize("sense", ["equal", "least", "range"])
def test_a_steep_row_is_divided_and_means_the_same(tmp_path, suffix, sense):
    def steep(model, case):
        model.lever, model.fee = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 5))
        body = 1e9 * model.lever + 1e3 * model.fee + 2e8
        model.steep = pyo.Constraint(
            expr={"equal": body == 7e8, "least": body >= 7e8, "range": (7e8, body, 9e8)}[sense]
        )
        model.total_cost.expr += 10 * model.lever + model.fee

    written = export("garver6", tmp_path / f"model{suffix}", extend=steep)
    assert by_scip(written.path)[0] == pytest.approx(205) == by_highs(written.path)
    assert "1000000000" not in written.path.read_text() and "tolerances" not in written.notice


def test_a_big_m_that_solvers_mishandle_is_named(tmp_path):
    def big_m(model, case):
        model.bought, model.used = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(1, None))
        model.switch = pyo.Constraint(["Süd\nend"], rule=lambda m, _: m.used <= 1e9 * m.bought)

    written = export("garver6", tmp_path / "model.lp", extend=big_m)
    assert "'switch(Sud_end)' has a coefficient of 1e+09" in written.notice
    assert "switch(Sud_end)" in written.path.read_text()[:400]
