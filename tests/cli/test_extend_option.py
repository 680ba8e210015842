"""`--extend FILE.py:FUNCTION`, as an analyst would use and misuse it."""

import pickle
import sys
from pathlib import Path

import pytest
from gridbound.cli.extending import load_extension, split_spec
from gridbound.data import make_case, save_case
from gridbound.hybrid import solve
from support.cli import run
from support.listed_cases import table

FEE = "def fee(model, case):\n    model.total_cost.expr += 7\n"
WITH_EVERYTHING = """\
from __future__ import annotations
import json, os, sys
from dataclasses import dataclass
from functools import cache
import tariffs

@dataclass
class Fee:
    amount: float

@cache
def amount():
    return Fee(tariffs.FEE).amount

def fee(model, case):
    from more.rates import RATE
    print("extending", json.dumps(case.name))
    model.total_cost.expr += RATE * amount()

print("loading")
os.chdir(os.path.dirname(__file__))
if __name__ == "__main__":
    sys.exit("run as a script")
"""


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)


@pytest.fixture
def project(tmp_path):
    """A file that has the name of a real module, with modules of its own beside it."""
    (tmp_path / "study" / "more").mkdir(parents=True)
    Path("study/json.py").write_text(WITH_EVERYTHING)
    Path("study/tariffs.py").write_text("with open(__file__) as file:\n    FEE = 3.5\n")
    Path("study/more/rates.py").write_text("RATE = 2\n")
    return "study/json.py:fee"


def test_a_file_may_do_what_a_script_does_and_leaves_no_trace(capfd, project, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    path, real = sys.path[:], sys.modules["json"]
    ran = run(capfd, "solve", "garver6", "--extend", f"~/{project}", "--json")
    assert (ran.status, ran.json["status"], ran.json["objective"]) == (0, "optimal", 207)
    assert "loading" in ran.err
    assert "extending" in ran.err
    assert (sys.path, sys.modules["json"], Path.cwd()) == (path, real, tmp_path)
    assert not {"tariffs", "more", "more.rates"} & set(sys.modules)
    assert not list(tmp_path.rglob("__pycache__"))


def test_the_function_travels_without_its_files(project):
    packed = pickle.dumps(load_extension(project))
    Path("study/json.py").unlink()
    Path("study/tariffs.py").unlink()
    assert solve("garver6", extend=pickle.loads(packed)).objective == 207


def test_verify_and_export_honour_it(capfd):
    Path("hooks.py").write_text(
        "import pyomo.environ as pyo\n"
        "def permit(model, case):\n    model.permit = pyo.Constraint(expr=model.new_circuits['9'] <= 3)\n"
    )
    plan = "n2-6=4, n3-5=1, n4-6=2"
    ran = run(capfd, "verify", "garver6", plan, "--extend", "hooks.py:permit", "--time-limit", 0, "--json")
    assert (ran.status, ran.json["verdict"]) == (1, "infeasible")
    assert run(capfd, "export", "garver6", "model.lp", "--extend", "hooks.py:permit").status == 0
    assert "permit" in Path("model.lp").read_text()


@pytest.mark.parametrize(
    ("source", "spec", "message"),
    [
        (FEE, "other.py:fee", "other.py: there is no such file"),
        (FEE, ".:fee", "this is a folder"),
        (FEE, "", "names no file"),
        (FEE, "hooks.py", "as in --extend hooks.py:FUNCTION. The file has: fee."),
        ("from os.path import join\n" + FEE, "hooks.py:fe", "hooks.py: there is no function 'fe'. The file has: fee."),
        ("fee = 3\n", "hooks.py:fee", "'fee' is not a function. The file defines no function"),
        ("\ndef fee(model):\n    pass\n", "hooks.py:fee", "hooks.py, line 2: 'fee' must take the model and the case"),
        ("\ndef fee(model, case)\n", "hooks.py:fee", "hooks.py, line 2: the file fails with SyntaxError"),
        ("\0", "hooks.py:fee", "hooks.py: the file fails with"),
        ("\nimport no_such_thing\n", "hooks.py:fee", "hooks.py, line 2: the file fails with ModuleNotFoundError"),
        ("import broken\n", "hooks.py:fee", "broken.py, line 3: the file fails with ZeroDivisionError"),
        ("import sys\nsys.exit(0)\n", "hooks.py:fee", "hooks.py, line 2: the file calls exit(0)"),
        (FEE + "    raise SystemExit\n", "hooks.py:fee", "hooks.py, line 3: 'fee' calls exit()"),
        (FEE + "    model.new_circuits[9]\n", "hooks.py:fee", "hooks.py, line 3: 'fee' fails with KeyError"),
        (FEE + "    open('gone.csv')\n", "hooks.py:fee", "hooks.py, line 3: 'fee' fails with FileNotFoundError"),
        (FEE + "    yield\n", "hooks.py:fee", "is a generator"),
    ],
)
def test_a_fault_is_bad_input_and_is_told_by_file_and_line(capfd, source, spec, message):
    Path("hooks.py").write_text(source)
    Path("broken.py").write_text("\n\n1 / 0\n")
    ran = run(capfd, "solve", "garver6", "--extend", spec, "--json")
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err
    assert "Traceback" not in ran.err


SHEDDING = """
import pyomo.environ as pyo
def shed(model, case):
    model.shed = pyo.Var(["B"], bounds=(0, 50))
    model.injection_mw["B"].expr += model.shed["B"]
    model.most = pyo.Constraint(expr=model.shed["B"] <= 30)
    model.total_cost.expr -= 2 * model.shed["B"]
def transport(model, case):
    model.voltage_law.deactivate()
"""


def test_a_plan_has_variables_and_the_answer_has_duals(capfd):
    Path("hooks.py").write_text(SHEDDING)
    buses = table("bus demand_mw gen_max_mw", ("A", 0, 200), ("B", 100, 0))
    line = table("from_bus to_bus reactance_pu capacity_mw cost existing max_new", ("A", "B", 0.1, 50, 10, 1, 1))
    save_case(make_case("transmission", dispatch="redispatch", buses=buses, corridors=line), "two")
    extended = "--extend", "hooks.py:shed", "--json"
    solved = run(capfd, "solve", "two", *extended).json
    assert (solved["objective"], solved["duals"]["most"]) == pytest.approx((10 - 60, -2))
    given = run(capfd, "verify", "two", "1=1", "--variable", "shed[B]=5", *extended).json
    assert (given["verdict"], given["objective"], given["variables"]["shed"]["values"]) == ("suboptimal", 0, [5])
    for wrong in ("shed[B]=much", "shed[C]=1", "shed"):
        assert run(capfd, "verify", "two", "1=1", "--variable", wrong, *extended).status == 2


def test_edited_physics_needs_the_model_as_its_judge(capfd):
    Path("hooks.py").write_text(SHEDDING)
    command = "solve", "garver6", "--extend", "hooks.py:transport", "--method", "exact"
    assert run(capfd, *command).status == 2
    assert "No evaluator checked this" in " ".join(run(capfd, *command, "--judge", "model").out.split())


def test_a_second_extension_is_refused(capfd):
    ran = run(capfd, "solve", "garver6", "--extend", "a.py:one", "--extend", "a.py:other")
    assert (ran.status, "given 2 times" in ran.err) == (2, True)


def test_no_output_replaces_the_file(capfd):
    Path("hooks.lp").write_text(FEE)
    assert run(capfd, "export", "garver6", "hooks.lp", "--extend", "hooks.lp:fee").status == 2
    assert Path("hooks.lp").read_text() == FEE


def test_a_colon_may_belong_to_the_path():
    assert split_spec(r"C:\work\hooks.py:fee") == (r"C:\work\hooks.py", "fee")
    for file in (r"C:\work\hooks.py", "C:hooks.py", "12:30/hooks.py"):
        assert split_spec(file) == (file, "")
    assert load_extension(None) is None
