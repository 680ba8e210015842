"""What each release offered and wrote still works. `inputs/release_COMMIT` is that release's own output."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from gridbound.data import load_case, load_plan
from gridbound.hybrid import compare, solve
from gridbound.physics import evaluate
from gridbound.report import html_report, load_result, save_result
from support import surface

INPUTS = Path(__file__).parents[1] / "inputs"
BAA34D7, E1872A8 = RELEASES = INPUTS / "release_baa34d7", INPUTS / "release_e1872a8"
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


@each_release
def test_every_call_that_the_release_took_is_still_taken(release):
    today = surface.signatures()
    for name, released in read(release / "surface.json")["signatures"].items():
        by_position = [parameter for parameter in released if parameter[1].startswith("POSITIONAL")]
        assert today[name][: len(by_position)] == by_position, name
        assert all(parameter in today[name] for parameter in released), name
        assert all(parameter[2] is not None for parameter in today[name] if parameter not in released), name


def test_no_flag_option_phase_key_column_or_component_is_gone():
    today = surface.names()
    for release in RELEASES:
        released = read(release / "surface.json")["names"]
        gone = {label: set(names) - set(today[label]) for label, names in released.items()}
        assert {label: names for label, names in gone.items() if names} == {}, release.name


def test_a_released_case_workbook_and_plan_mean_what_they_meant():
    assert solve(BAA34D7 / "case").objective == 110
    case = load_case(BAA34D7 / "case.xlsx")
    assert evaluate(case, load_plan(BAA34D7 / "solved" / "plan.csv")).objective == pytest.approx(308909.30, abs=0.01)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("staged_grid", 988068.552),
        ("staged_feeder.xlsx", 564918.776),
        ("imported_grid", 0),
        ("imported_feeder", 12.0022488),
    ],
)
def test_a_released_case_of_format_2_keeps_its_optimum_and_its_plan(name, optimum):
    case = load_case(E1872A8 / name)
    evaluation = evaluate(case, load_plan(E1872A8 / f"{Path(name).stem}_plan.csv"))
    result = solve(case, gap=1e-7, threads=1)
    assert (case.format, evaluation.feasible, result.status) == (2, True, "optimal")
    assert [evaluation.objective, result.objective] == pytest.approx([optimum, optimum], rel=2e-7)


def test_a_plan_that_a_release_rejected_is_rejected_for_the_same_reason():
    stored = load_result(E1872A8 / "verified")
    evaluation = evaluate(stored.search.case, stored.plan)
    assert [(fault.element, fault.value, fault.limit) for fault in evaluation.violations] == [("stage 2030", 8e4, 5e4)]


@pytest.mark.slow
def test_a_released_comparison_may_be_written_again_and_keeps_its_keys_and_columns(tmp_path):
    released = E1872A8 / "compared"
    shutil.copytree(released, tmp_path, dirs_exist_ok=True)
    save_result(compare("garver6", "aco", trials=1, jobs=1, options={"iterations": 1}), tmp_path)
    old, new = read(released / "result.json"), read(tmp_path / "result.json")
    assert set(old) <= set(new) and set(old["files"]) <= set(new["files"]) and new["options"]["trials"] == 1
    for table in ("summary.csv", "trials.csv"):
        assert set(pd.read_csv(released / table)) <= set(pd.read_csv(tmp_path / table))


@each_release
@pytest.mark.parametrize("folder", ["solved", "verified"])
def test_a_released_result_opens_whole(release, folder, tmp_path):
    outcome = load_result(release / folder)
    assert "<svg" in html_report(outcome)
    save_result(outcome, tmp_path)
    released, again = read(release / folder / "result.json"), read(tmp_path / "result.json")

    def holds(new, old):
        """`files` has the hashes of what lies beside the result, such as a page, which may be drawn differently."""
        if not isinstance(old, dict):
            return new == old
        return all(holds(new[key], value) for key, value in old.items() if key not in ("versions", "files"))

    assert holds(again, released)
