"""Results whose files another program holds, as Excel does on Windows."""

import errno
import os
import time
from pathlib import Path

import pytest
from gridbound.data import load_case
from gridbound.hybrid import solve, verify
from gridbound.physics import evaluate
from gridbound.report import folder, load_result, save_result
from gridbound.report.ownership import RESULT_FILES
from support.cli import run

quietly = pytest.mark.filterwarnings("ignore:.*earlier results are kept")


@pytest.fixture(scope="module")
def earlier():
    return solve("garver6")


@pytest.fixture(scope="module")
def later():
    return solve(load_case("garver6", dispatch="redispatch"))


@pytest.fixture(autouse=True)
def brief_page(monkeypatch):
    """Drawing takes most of the time of saving."""
    monkeypatch.setattr(folder, "html_report", lambda outcome: f"<p>{id(outcome)}")


@pytest.fixture
def hold(monkeypatch):
    """A held file can be neither removed, renamed nor replaced, and perhaps not read."""
    originals = {name: getattr(Path, name) for name in ("unlink", "replace", "open")}

    def hold(path, methods=("unlink", "replace")):
        def refusing(original, *arguments, **keywords):
            if path in arguments:
                raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return original(*arguments, **keywords)

        for name in methods:
            monkeypatch.setattr(Path, name, lambda *a, name=name, **k: refusing(originals[name], *a, **k))

    return hold


def contents(place):
    return {path.name: path.read_bytes() for path in place.iterdir() if path.is_file()}


@pytest.mark.parametrize("methods", [("unlink", "replace"), ("unlink", "replace", "open")])
@pytest.mark.parametrize("name", RESULT_FILES)
def test_both_results_are_kept(name, methods, earlier, later, hold, monkeypatch, tmp_path):
    save_result(earlier, tmp_path)
    before = contents(tmp_path)
    hold(tmp_path / name, methods)
    for spare in ("new-1", "new-2"):
        with pytest.warns(UserWarning, match=f"{name}.*the new ones are in .*{spare}"):
            assert save_result(later, tmp_path) == [tmp_path / spare / each for each in RESULT_FILES]
    monkeypatch.undo()
    assert contents(tmp_path) == before
    assert sorted(os.listdir(tmp_path)) == ["new-1", "new-2", *sorted(RESULT_FILES)]
    assert [load_result(place).objective for place in (tmp_path, tmp_path / "new-1")] == [200, 110]


@quietly
def test_a_comparison_keeps_a_held_plan_and_its_report(earlier, hold, tmp_path):
    save_result(earlier, tmp_path)
    before = contents(tmp_path)
    hold(tmp_path / "plan.csv")
    files = save_result(verify("garver6", "run,corridor,n\n1,9,4\n2,9,3\n"), tmp_path)
    assert contents(tmp_path) == before and tmp_path / "new-1" / "summary.csv" in files


@pytest.mark.parametrize("is_released", [False, True])
@quietly
def test_a_running_solve_saves_beside_a_held_plan(is_released, earlier, later, hold, monkeypatch, tmp_path):
    monkeypatch.setattr(folder, "_FIRST_CHECKPOINT_S", 0.01)
    save_result(earlier, tmp_path)
    before, deadline = contents(tmp_path), time.monotonic() + 60
    hold(tmp_path / "plan.csv")
    with folder.plans_kept(tmp_path) as on_plan:
        on_plan(earlier.plan.assign(new_circuits=4), 320.0)
        while not (tmp_path / "new-1" / "plan.csv").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert contents(tmp_path) == before and evaluate("garver6", tmp_path / "new-1").objective == 320
    if is_released:
        monkeypatch.undo()
    place = save_result(later, tmp_path)[0].parent
    assert place == (tmp_path if is_released else tmp_path / "new-1") and load_result(place).objective == 110
    assert (tmp_path / "new-1").exists() != is_released


def test_the_command_says_where_the_new_result_is(earlier, hold, tmp_path, capfd):
    save_result(earlier, tmp_path)
    hold(tmp_path / "plan.csv")
    ran = run(capfd, "solve", "garver6", "--quiet", "--out", tmp_path)
    assert ran.status == 0 and "earlier results are kept" in ran.err
    assert f"Wrote {tmp_path / 'new-1' / 'plan.csv'}" in ran.err


def test_a_copy_of_the_package_with_no_version_knows_its_files(earlier, later, monkeypatch, tmp_path):
    monkeypatch.setattr("gridbound.hybrid.versions._PACKAGES", ("pyomo", "highspy"))
    save_result(earlier, tmp_path)
    save_result(later, tmp_path)
    assert load_result(tmp_path).objective == 110
