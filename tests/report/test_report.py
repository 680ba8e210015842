"""The page, the figures and the stored result, for every problem and every kind of outcome."""

import json
from dataclasses import replace
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from gridbound.data import InputError, load_case
from gridbound.hybrid import solve, verify
from gridbound.report import figures, html_report, load_result, print_result, save_result
from gridbound.report.charts.layout import positions
from gridbound.report.wording import number, percent
from matplotlib.collections import LineCollection
from scipy.spatial.distance import pdist
from support.cli import HOSTILE_IDS, INPUTS, garver_with_ids, strict_json
from support.listed_cases import PROBLEMS, listed, table
from support.pages import checked_page, texts

FIGURES = {
    "transformer": {"sizes", "hot_spot"},
    "transmission": {"network", "loading"},
    "reconfiguration": {"network", "voltage"},
    "capacitor": {"network", "voltage", "levels"},
    "expansion": {"network", "voltage"},
}


@cache
def solved(problem):
    return solve(listed(problem)[0], threads=1)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_result_is_drawn_stored_and_read_back(problem, tmp_path):
    result = solved(problem)
    save_result(result, tmp_path)
    page = checked_page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert f"Optimal: {number(result.objective)}" in page.text
    assert page.tags.count("svg") == len(FIGURES[problem]) + 1

    stored = load_result(tmp_path)
    assert stored.to_dict() == result.to_dict()
    assert (
        stored.case.digest() == result.case.digest() == strict_json((tmp_path / "result.json").read_text())["case_hash"]
    )
    pd.testing.assert_frame_equal(stored.history, result.history)
    for name, frame in result.tables.items():
        assert stored.tables[name].to_csv(float_format="%g") == frame.to_csv(float_format="%g")
    assert verify(stored.case, stored.plan, threads=1).verdict == "optimal"
    assert figures(stored).keys() == FIGURES[problem] | {"convergence"}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_rejected_plan_is_shown_beside_a_better_one(problem, tmp_path):
    case, ranking, infeasible = listed(problem)
    verification = verify(case, infeasible[0] if infeasible else ranking[-1][1], threads=1)
    save_result(verification, tmp_path)
    page = checked_page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(text in page.text for text in (verification.verdict.capitalize(), "plan differs", "The better plan"))
    assert all(violation.element in page.text for violation in verification.violations)
    assert load_result(tmp_path / "result.json").to_dict() == verification.to_dict()


def test_an_infeasible_case_shows_its_reasons_and_where_they_lie():
    result = solve(INPUTS / "bottleneck")
    assert "bus B is 2 MW short" in checked_page(html_report(result)).text
    assert texts(figures(result)["network"]) >= {"bus at fault", "limit that binds"}


@pytest.mark.parametrize("problem", ["reconfiguration", "capacitor", "expansion", "transformer"])
def test_every_problem_has_a_page_without_a_plan(problem):
    limit = {"hot_spot_limit_c": 60} if problem == "transformer" else {"voltage_min_pu": 0.9999}
    result = solve(listed(problem)[0].replace(**limit), threads=1)
    page = checked_page(html_report(result))
    assert "Infeasible" in page.text and all(reason in page.text for reason in result.reasons)


def test_the_map_marks_exactly_the_new_circuits_at_the_cases_coordinates():
    garver = load_case("garver6")
    case = garver.replace(buses=garver.buses.assign(x=[0, 1, 2, 3, 4, 5], y=[0, 3, 1, 2, 0, 3]))
    chart = figures(solve(case))["network"]
    bands = next(layer for layer in chart.axes[0].collections if isinstance(layer, LineCollection))
    drawn = np.array(bands.get_segments())
    wanted = np.array([[(1, 3), (5, 3)], [(2, 1), (4, 0)], [(3, 2), (5, 3)]])
    assert drawn / drawn.max() == pytest.approx(wanted / wanted.max())
    assert texts(chart) >= {"+4", "+1", "+2"}


def test_ids_stay_text_on_the_page():
    page = checked_page(html_report(solve(replace(garver_with_ids(HOSTILE_IDS), name="</title>\x1b\u202e"))))
    assert all(name in page.text for name in HOSTILE_IDS)
    assert not {"\x1b", "\u202e"} & set(page.text)


def test_a_large_fleet_with_budgets_is_drawn_as_a_whole():
    substations = table("substation profile peak_kva growth", *((f"T{n}", "domestic", 60 + n, 0.1) for n in range(80)))
    case = listed("transformer")[0].replace(substations=substations, budget=table("year budget", (3, 1e6)))
    charts = figures(solve(case, threads=1))
    assert "160 kVA" in texts(charts["sizes"]) and "all others" in texts(charts["hot_spot"])
    assert "budget" in texts(charts["budget"])


def test_figures_leave_the_users_matplotlib_settings_alone():
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert figures(solved("transmission"))["network"]._repr_svg_().startswith("<svg")
        assert matplotlib.rcParams["font.size"] == 30


def test_a_wide_gap_is_stated_beside_the_word_optimal(capsys):
    result = solve("garver6", gap=0.5, threads=1)
    print_result(result)
    assert result.gap > 0
    assert f"at most {percent(result.gap)}" in capsys.readouterr().out


@pytest.mark.parametrize("count", [2, 3, 40, 1700])
def test_a_layout_gives_every_bus_its_own_place(count):
    random = np.random.default_rng(0)
    ends = np.array([(random.integers(bus), bus) for bus in range(1, count - 1)], dtype=int).reshape(-1, 2)
    xy = positions(pd.DataFrame(index=range(count)), ends, ends, np.array([0]))  # the last bus is an island
    assert pdist(xy).min() > 1e-5 * np.ptp(xy)


def test_a_bus_without_coordinates_is_placed_among_those_that_have_them():
    buses = pd.DataFrame({"x": [0, 10, np.nan, 0], "y": [0, 0, np.nan, 10]})
    ends = np.array([(0, 1), (1, 2), (0, 3)])
    xy = positions(buses, ends, ends, np.array([0]))
    assert xy[[0, 1, 3]].tolist() == [[0, 0], [10, 0], [0, 10]]
    assert 0 < np.linalg.norm(xy[2] - xy[1]) < 5


@pytest.mark.parametrize(
    ("value", "text"),
    [(200.0, "200"), (139.55135, "139.551"), (1033724.554, "1,033,724.55"), (-0.0, "0"), (2e-7, "2e-07"), (None, "-")],
)
def test_numbers(value, text):
    assert number(value) == text


def test_a_small_gap_is_never_shown_as_none():
    assert [percent(gap) for gap in (0, 1e-9, 3.21e-5, 1)] == ["0%", "0.0001%", "0.00321%", "100%"]


@pytest.mark.parametrize(
    ("content", "hint"), [("{", "damaged"), ("[]", "damaged"), (json.dumps({"format": 4}), "newer"), (None, "be read")]
)
def test_a_file_that_is_no_result_is_refused(tmp_path, content, hint):
    if content is not None:
        (tmp_path / "result.json").write_text(content)
    with pytest.raises(InputError, match=hint):
        load_result(tmp_path)
