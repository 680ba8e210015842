"""What only a real process shows: Ctrl-C, and a terminal."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from gridbound.hybrid import solve
from gridbound.physics import evaluate
from support.cli import COMMAND, start, strict_json

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")
ENDLESS = ("--method", "aco", "--option", "stall=1e9", "--option", "iterations=1e9")


def interrupt_after(pattern, *arguments):
    with start(*arguments) as process:
        try:
            assert any(re.search(pattern, line) for line in process.stderr)
            os.killpg(process.pid, signal.SIGINT)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in err
    return out


def test_ctrl_c_keeps_and_writes_the_plan(tmp_path):
    answer = strict_json(interrupt_after(r"best \d", "solve", "garver6", *ENDLESS, "--out", tmp_path, "--json"))
    assert (answer["status"], answer["interrupted"]) == ("feasible", True)
    written = evaluate("garver6", tmp_path / "plan.csv")
    assert written.feasible and written.objective == answer["objective"]
    assert "interrupted" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_ctrl_c_without_out_prints_the_plan():
    out = interrupt_after(r"best \d", "solve", "garver6", *ENDLESS)
    assert "New circuits" in out and "interrupted" in out


@pytest.mark.slow
def test_ctrl_c_inside_the_solver_keeps_the_plan(tmp_path):
    answer = strict_json(interrupt_after(r"partition +best \d", "solve", "city387", "--out", tmp_path, "--json"))
    assert evaluate("city387", tmp_path).objective == pytest.approx(answer["objective"])


def test_a_second_ctrl_c_breaks_off_a_phase_and_still_keeps_the_plan():
    plan = solve("garver6").plan

    def deaf(case):
        yield plan
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        pytest.fail("the second Ctrl-C did not end the heuristic")

    try:
        result = solve("garver6", deaf)
    except KeyboardInterrupt:
        pytest.fail("the plan was lost")
    assert (result.objective, result.interrupted) == (200, True)


@pytest.mark.slow
def test_an_interrupted_study_keeps_its_trials_and_ends_its_processes(tmp_path):
    words = ("compare", "garver6", "--methods", "aco", "--trials", 5000, "--jobs", 1, "--out", tmp_path, "--json")
    # The pipes close only when every worker has ended.
    answer = strict_json(interrupt_after(r" ([2-9]|\d\d+) of", *words))
    ended = answer["summary"][0]["trials"]
    assert answer["interrupted"] and 1 <= ended < 5000
    assert len(list((tmp_path / "trials").glob("*.json"))) >= ended + 1


@pytest.mark.slow
def test_a_terminal_gets_one_live_line():
    """The solve must outlast a refresh, or the line is never drawn over."""
    screen, terminal = os.openpty()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("TTY_")}
    command = [*COMMAND, "solve", "garver6", "--set", "security=n-1", "--method", "exact", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=environment | {"TERM": "xterm"}
    ) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert strict_json(process.stdout.read())["objective"] == 298
    os.close(screen)
    assert re.search(rb"\x1b\[2K +[\d.]+ s  milp +best 298  bound 298  gap 0%", shown)
    assert shown.count(b"\n") <= 1


def test_workers_exit_with_neither_psutil_nor_pgrep():
    script = """
import os, sys, time
sys.modules["psutil"] = None
from gridbound.hybrid import open_executor
with open_executor(jobs=1) as executor:
    print(executor.submit(os.getpid).result())
    executor.submit(time.sleep, 100_000)
    time.sleep(0.2)
"""
    ran = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"PATH": ""}, capture_output=True, text=True, timeout=120
    )
    assert (ran.returncode, ran.stderr) == (0, "")
    with pytest.raises(ProcessLookupError):
        os.kill(int(ran.stdout), 0)
