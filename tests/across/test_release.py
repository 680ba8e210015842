"""What release baa34d7 offered and wrote still works. `inputs/release_baa34d7` is that release's own output."""

import json
from pathlib import Path

import pytest
from gridbound.data import load_case, load_plan
from gridbound.hybrid import solve
from gridbound.physics import evaluate
from gridbound.report import html_report, load_result, save_result
from support import surface

RELEASE = Path(__file__).parents[1] / "inputs" / "release_baa34d7"
RELEASED = json.loads((RELEASE / "surface.json").read_text())


def test_every_call_that_the_release_took_is_still_taken():
    today = surface.signatures()
    for name, released in RELEASED["signatures"].items():
        by_position = [parameter for parameter in released if parameter[1].startswith("POSITIONAL")]
        assert today[name][: len(by_position)] == by_position, name
        assert all(parameter in today[name] for parameter in released), name
        assert all(parameter[2] is not None for parameter in today[name] if parameter not in released), name


def test_no_flag_key_column_or_component_is_gone():
    today = surface.names()
    gone = {label: set(names) - set(today[label]) for label, names in RELEASED["names"].items()}
    assert {label: names for label, names in gone.items() if names} == {}


def test_a_released_case_workbook_and_plan_mean_what_they_meant():
    assert solve(RELEASE / "case").objective == 110
    case = load_case(RELEASE / "case.xlsx")
    assert evaluate(case, load_plan(RELEASE / "solved" / "plan.csv")).objective == pytest.approx(308909.30, abs=0.01)


@pytest.mark.parametrize("folder", ["solved", "verified"])
def test_a_released_result_opens_whole(folder, tmp_path):
    outcome = load_result(RELEASE / folder)
    assert "<svg" in html_report(outcome)
    save_result(outcome, tmp_path)
    released, again = (json.loads((path / "result.json").read_text()) for path in (RELEASE / folder, tmp_path))

    def holds(new, old):
        if not isinstance(old, dict):
            return new == old
        return all(holds(new[key], value) for key, value in old.items() if key != "versions")

    assert holds(again, released)
