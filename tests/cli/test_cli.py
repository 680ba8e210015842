"""The commands as a script sees them: output, files and exit status."""

import inspect
import os
import shutil
import subprocess
import sys

import pytest
from gridbound import hybrid
from gridbound.cli import arguments
from gridbound.data import load_case, load_plan, save_case
from gridbound.physics import evaluate
from support.cli import HOSTILE_IDS, INPUTS, garver_with_ids, run, strict_json

GARVER_BEST = "corridor,new_circuits\n9,4\n11,1\n14,2\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_solving(monkeypatch):
    for name in ("solve", "verify", "compare", "export"):
        monkeypatch.setattr(hybrid, name, lambda *_, **__: pytest.fail("the work began before the check"))


def modules_loaded_by(*words):
    script = "import sys, atexit, gridbound.cli as c; atexit.register(lambda: print(*sys.modules)); c.main()"
    return set(
        subprocess.run(
            [sys.executable, "-c", script, *words], capture_output=True, text=True, check=True
        ).stdout.split()
    )


def test_help_and_a_plain_solve_import_only_what_they_need():
    assert not modules_loaded_by("--help") & {"pandas", "numpy", "pyomo"}
    assert not modules_loaded_by("solve", "garver6") & {"matplotlib", "numba", "distributed", "loky", "scipy.stats"}


def test_defaults_are_the_librarys():
    defaults = inspect.signature(hybrid.solve).parameters
    assert defaults["time_limit"].default == arguments.DEFAULT_TIME_LIMIT_S
    assert defaults["gap"].default == arguments.DEFAULT_GAP
    assert inspect.signature(hybrid.export).parameters["time_limit"].default == arguments.DEFAULT_CUT_TIME_S


def test_version_and_cases(capfd):
    assert run(capfd, "--version").out.startswith("gridbound 0.")
    assert "garver6" in run(capfd, "cases").out
    assert "greek16" in [case["name"] for case in run(capfd, "cases", "--json").json["cases"]]


def test_init_gives_a_case_to_edit_and_never_replaces_one(capfd):
    assert run(capfd, "init", "garver6", "mine").status == 0
    assert load_case("mine").digest() == load_case("garver6").digest()
    assert run(capfd, "init", "baranwu33", "mine").status == 2
    assert load_case("mine").problem == "transmission"


def test_solve_names_what_to_build_and_what_each_phase_did(capfd):
    ran = run(capfd, "solve", "garver6")
    assert ran.status == 0
    assert "Optimal: 200 kUSD" in ran.out
    assert ["9", "2", "6", "0", "4", "120"] in [line.split() for line in ran.out.splitlines()]
    assert "HiGHS began from the best plan" in ran.out
    assert "best 200  bound 200  gap 0%" in ran.err
    assert "\x1b" not in ran.out + ran.err


def test_a_heuristic_claims_no_proof(capfd):
    ran = run(capfd, "solve", "garver6", "--method", "aco", "--quiet")
    assert "Feasible: 200" in ran.out and "nothing is proved" in ran.out
    assert ran.err == ""


def test_json_stays_alone_on_standard_output_when_the_solver_talks(capfd, monkeypatch):
    def talkative(*given, solve=hybrid.solve, **options):
        os.write(1, b"Solving report")  # as a solver written in C does
        return solve(*given, **options)

    monkeypatch.setattr(hybrid, "solve", talkative)
    ran = run(capfd, "solve", "garver6", "--json", "--set", "dispatch=redispatch", "--seed", 3)
    wanted = {"problem": "transmission", "method": "hybrid", "status": "optimal", "objective": 110, "seed": 3}
    assert ran.json.items() >= wanted.items()
    assert ran.json.keys() >= {"bound", "gap", "seconds", "costs"}
    assert "Solving report" in ran.err


def test_options_reach_the_method(capfd):
    ran = run(capfd, "solve", "garver6", "--method", "aco", "--option", "iterations=2", "--option", "ants=3", "--json")
    assert ran.json["phases"][0]["notes"]["iterations"] == 2


def test_out_holds_the_plan_and_an_infeasible_run_removes_it(capfd, tmp_path):
    assert run(capfd, "solve", "garver6", "--out", "a/b").status == 0
    folder = tmp_path / "a/b"
    assert sorted(path.name for path in folder.iterdir()) == ["plan.csv", "report.html", "result.json"]
    assert evaluate("garver6", load_plan(folder)).objective == 200
    stored = strict_json((folder / "result.json").read_text())
    assert (stored["format"], stored["case_hash"]) == (1, load_case("garver6").digest())
    assert stored["versions"].keys() >= {"gridbound", "highspy", "pyomo"}
    assert stored["options"]["time_limit"] == 300

    ran = run(capfd, "solve", INPUTS / "bottleneck", "--out", folder)
    assert ran.status == 1
    assert "bus B is 2 MW short" in ran.out
    assert not (folder / "plan.csv").exists()
    assert strict_json((folder / "result.json").read_text())["status"] == "infeasible"


def test_no_plan_in_time_is_unknown_and_not_infeasible(capfd):
    ran = run(capfd, "solve", "garver6", "--method", "exact", "--time-limit", 0, "--json")
    assert (ran.status, ran.json["status"], ran.json["objective"]) == (1, "unknown", None)


@pytest.mark.parametrize(
    ("plan", "status", "verdict", "text"),
    [
        (GARVER_BEST, 0, "optimal", "no plan is better"),
        (GARVER_BEST + "6,1\n", 0, "suboptimal", "another saves 20 kUSD"),
        ("corridor,new_circuits\n9,4\n", 1, "infeasible", "corridor 9 (2-6)   flow          545    400  MW"),
    ],
)
def test_verify(capfd, tmp_path, plan, status, verdict, text):
    (tmp_path / "mine.csv").write_text(plan)
    ran = run(capfd, "verify", "garver6", "mine.csv", "--seed", 1, "--threads", 1, "--gap", 0, "--solver", "highs")
    assert ran.status == status
    assert text in ran.out
    assert ("plan differs" in ran.out) == (verdict != "optimal")
    answer = run(capfd, "verify", "garver6", "mine.csv", "--json").json
    assert (answer["verdict"], answer["feasible"], answer["best_objective"]) == (verdict, not status, 200)
    assert bool(answer["violations"]) == bool(status)


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["solve", "garver7"], "garver6"),
        (["solve", INPUTS / "zero_reactance"], "column reactance_pu"),
        (["solve", "garver6", "--method", "magic"], "hybrid"),
        (["solve", "garver6", "--set", "dispatch"], "KEY=VALUE"),
        (["solve", "garver6", "--set", "dispach=fixed"], "dispatch"),
        (["solve", "garver6", "--option", "aco.antz=3"], "ants"),
        (["solve", "garver6", "--time-limit", "nan"], "time limit"),
        (["solve", "garver6", "--threads", 0], "threads"),
        (["solve", "garver6", "--jobs", 0], "jobs"),
        (["solve", "garver6", "--start", "absent.csv"], "absent.csv"),
        (["verify", "garver6", "absent.csv"], "absent.csv"),
        (["compare", "garver6", "--methods", "aco,magic"], "magic"),
        (["compare", "garver6", "--trials", 0], "trials"),
        (["export", "garver6", "model.txt"], ".mps or .lp"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(capfd, tmp_path, words, hint):
    ran = run(capfd, *words)
    assert (ran.status, ran.out) == (2, "")
    assert hint in ran.err and "Traceback" not in ran.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("error", "status", "has_traceback"),
    [
        (hybrid.SolverError("it broke"), 3, False),
        (ZeroDivisionError("it broke"), 3, True),
        (OSError(28, "it broke", "plan.csv"), 2, False),
    ],
)
def test_a_failure_is_never_taken_for_an_infeasible_case(capfd, monkeypatch, error, status, has_traceback):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(hybrid, "solve", fail)
    ran = run(capfd, "solve", "garver6")
    assert (ran.status, "Traceback" in ran.err) == (status, has_traceback)
    assert "it broke" in ran.err


@pytest.mark.parametrize(
    "words",
    [
        ["verify", "garver6", "old/plan.csv", "--out", "old"],
        ["verify", "garver6", "old", "--out", "link"],
        ["solve", "garver6", "--start", "old/plan.csv", "--out", "old/../old"],
        ["solve", "mine", "--out", "mine"],
        ["solve", "garver6", "--set", "buses=tables/plan.csv", "--out", "tables"],
        ["solve", "garver6", "--out", "old/plan.csv"],
        ["solve", "garver6", "--out", "old/plan.csv/deeper"],
        ["solve", "garver6", "--out", "blocked"],
        ["solve", "garver6", "--out", "x" * 300],
        ["compare", "mine", "--out", "mine"],
        ["export", "garver6", "old/plan.csv/model.lp"],
    ],
)
def test_an_unusable_folder_or_an_input_is_refused_before_solving(capfd, tmp_path, no_solving, words):
    run(capfd, "init", "garver6", "mine")
    for folder in ("old", "tables", "blocked/report.html"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "old/plan.csv").write_text(GARVER_BEST)
    (tmp_path / "link").symlink_to("old")
    shutil.copy(tmp_path / "mine/buses.csv", tmp_path / "tables/plan.csv")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = contents()
    assert run(capfd, *words).status == 2
    assert contents() == before


def test_ids_stay_text_on_the_terminal_and_in_the_plan(capfd, tmp_path):
    case = garver_with_ids(HOSTILE_IDS)
    save_case(case, "odd\x1b[31m\u202e")
    ran = run(capfd, "solve", "odd\x1b[31m\u202e", "--out", "results")
    assert ran.status == 0
    assert all(name in ran.out for name in HOSTILE_IDS[1:])
    assert not {"\x1b", "\u202e"} & set(ran.out + ran.err)
    assert ",'=1+1," in (tmp_path / "results/plan.csv").read_text(encoding="utf-8")
    assert evaluate(case, "results").objective == 200
