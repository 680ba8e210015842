"""A process with no compiled code, and one that a batch queue ends."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import gridbound.cli
import pytest
from gridbound.data import InputError, bundled_cases, copy_case, load_case
from gridbound.physics import evaluate
from gridbound.physics.compile_clock import COMPILE_CLOCK
from support.random_trials import run_trial
from support.seeds import seeds

COMMAND = [sys.executable, "-m", "gridbound.cli"]
# The other process is taken to be compiling for ever, so that the solve has nothing but plain Python.
INTERPRETED = """
import sys
from gridbound.hybrid.steps import first_run
first_run.Compilation.__init__ = lambda *_: None
first_run.Compilation.has_ended = lambda _: False
from gridbound.cli import main
from gridbound.physics.compile_clock import COMPILE_CLOCK
try:
    main(sys.argv[1:])
finally:
    assert COMPILE_CLOCK.seconds == 0
"""


def cold(tmp_path):
    return {**os.environ, "GRIDBOUND_COMPILE": "", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}


@pytest.mark.parametrize(
    ("case", "optimum"), [("baranwu33", 139.551), ("greek16", 1_033_724.55), ("city43", 2_411_700)]
)
def test_a_small_case_is_proved_with_no_compiled_code(case, optimum, tmp_path):
    command = [sys.executable, "-c", INTERPRETED, "solve", case, "--json"]
    ended = subprocess.run(command, env=cold(tmp_path), capture_output=True, text=True, check=True)
    result = json.loads(ended.stdout)
    assert (result["status"], result["objective"]) == ("optimal", pytest.approx(optimum, abs=0.005))
    assert "compiling" in ended.stderr


def test_another_process_compiles_for_the_next_run(tmp_path):
    script = """
from gridbound.hybrid import solve
from gridbound.hybrid.steps.first_run import compiled_elsewhere
from gridbound.physics.compile_clock import COMPILE_CLOCK
with compiled_elsewhere("capacitor", "hybrid") as compilation:
    compilation.wait()
moments = []
assert solve("grainger9", progress=moments.append).status == "optimal"
assert COMPILE_CLOCK.seconds == 0 and not any(moment.compiling for moment in moments)
"""
    subprocess.run([sys.executable, "-c", script], env=cold(tmp_path), check=True)


@pytest.mark.parametrize("seed", seeds(10, 20))
def test_plain_python_gives_no_false_verdict(seed, monkeypatch):
    monkeypatch.setattr(COMPILE_CLOCK, "elsewhere", [lambda: False])
    monkeypatch.setattr("numba.core.dispatcher.Dispatcher.signatures", [])
    assert run_trial(seed)[0] != "FALSE"


@pytest.mark.skipif(os.name != "posix", reason="these signals are POSIX's")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_job_that_is_ended_keeps_its_plan(name, tmp_path):
    command = [*COMMAND, "solve", "garver6", "--method", "aco", "--out", str(tmp_path)]
    command += ["--option", "stall=1e9", "--option", "iterations=1e9"]
    number = getattr(signal, name)
    heed = lambda: signal.signal(number, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as job:
        next(line for line in job.stderr if "best" in line and "best -" not in line)
        job.send_signal(number)
        job.communicate()
    assert job.returncode == 130
    assert evaluate("garver6", tmp_path).feasible
    assert json.loads((tmp_path / "result.json").read_text())["interrupted"]


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdin")
def test_a_plan_may_come_through_a_pipe():
    command = [*COMMAND, "verify", "garver6", "/dev/stdin", "--json"]
    ended = subprocess.run(command, input="corridor,new_circuits\n9,4\n11,1\n14,2\n", capture_output=True, text=True)
    assert json.loads(ended.stdout)["verdict"] == "optimal"


def test_the_list_of_cases_is_the_data_layers():
    listed = json.loads((Path(gridbound.cli.__file__).parent / "cases.json").read_text())
    assert listed == {"cases": bundled_cases().to_dict("records")}


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
def test_a_long_dotted_key_is_refused_unread(form, tmp_path):
    copy_case("garver6", tmp_path / "case")
    (tmp_path / "case" / "case.toml").write_text(
        'description = "' + "a." * 50 + '"\n' + form.format("a." * 40_000 + "a")
    )
    with pytest.raises(InputError, match="row 2: no setting has this many dots"):
        load_case(tmp_path / "case")
