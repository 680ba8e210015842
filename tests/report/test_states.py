"""Stages, scenarios and the other elements of case format 2, in the report and on the command line."""

import json
import re
from dataclasses import replace
from functools import cache

import pytest
from gridbound.data import Case, InputError, load_case, load_plan, save_case
from gridbound.hybrid import solve, verify
from gridbound.physics import evaluate
from gridbound.report import figures, html_report, load_result, print_result, save_result
from gridbound.report.evidence import limits_sentence
from gridbound.report.sections import sections
from gridbound.report.stored import to_document
from support.cli import run
from support.listed_cases import listed, table
from support.pages import checked_page, texts

EARLY, LATE, PEAK, QUIET = "=1+1", "<b>late</b>: $x$", "[red]peak", "_quiet"
ROUGH = "Loads <i>do not</i> vary with voltage."


def grid(**settings):
    """B outgrows its lines in the late peak. C has only a DC link to be built, and D has one already."""
    tables = {
        "buses": table("bus demand_mw", ("A", 0), ("B", 80), ("C", 10), ("D", 5)),
        "generators": table("generator bus max_mw cost_per_mwh", ("coal", "A", 500, 10), ("oil", "B", 20, 50)),
        "corridors": table(
            "corridor from_bus to_bus reactance_pu capacity_mw cost existing max_new kind angle_max_deg",
            ("ab", "A", "B", 0.1, 100, 1000, 1, 2, "ac", 30),
            ("ac", "A", "C", None, 50, 300, 0, 2, "dc", None),
            ("ad", "A", "D", None, 50, 200, 1, 1, "dc", None),
        ),
        "stages": table("stage cost_factor scale budget", (EARLY, 1, 1, 2000), (LATE, 0.5, 2, None)),
        "scenarios": table("scenario hours scale", (QUIET, 2, 0.5), (PEAK, 1, 1)),
        "approximations": table("approximation", (ROUGH,)),
    }
    return load_case(Case("grid", "transmission", settings, tables, "EUR", format=2))


def feeder(problem):
    """The evening load overloads SA, and the sun at noon overloads SB."""
    tables = {
        "buses": table(
            "bus kv p_kw q_kvar source_voltage_pu gen_kw voltage_max_pu",
            ("S", 10, 0, 0, 1.0, 0, None),
            ("A", 10, 1500, 0, None, 0, None),
            ("B", 10, 100, 0, None, 2500, 1.03),
        ),
        "branches": table(
            "branch from_bus to_bus length_km conductor closed",
            ("SA", "S", "A", 1, "thin", 1),
            ("SB", "S", "B", 1, "thin", 1),
            ("AB", "A", "B", 1, "thin", 0),
        ).assign(switchable=int(problem == "reconfiguration")),
        "conductors": table(
            "conductor r_ohm_per_km x_ohm_per_km rating_a",
            ("thin", 0.5, 0.3, 100 if problem == "expansion" else 200),
            ("thick", 0.2, 0.3, 300),
        ),
        "scenarios": table("scenario hours scale generation_scale", ("evening", 3, 1, 0), ("noon", 1, 0.3, 1)),
    }
    if problem == "expansion":
        tables["upgrades"] = table("from_conductor to_conductor cost_per_km", ("thin", "thick", 100))
        tables["stages"] = table("stage cost_factor scale", ("2030", 1, 1), ("2035", 0.5, 1.5))
    return load_case(Case("feeder", problem, {"voltage_min_pu": 0.95}, tables, format=2))


@cache
def solved(problem):
    return solve(grid() if problem == "transmission" else feeder(problem), "exact", threads=1, time_limit=20)


def section(outcome, title):
    return next(each for each in sections(outcome) if each.title.startswith(title))


def test_the_limits_are_those_of_the_case():
    assert limits_sentence(grid(), False) == (
        "The limits, in each of 2 stages and 2 scenarios, are: all demand served, with generation free within its "
        "range; the ratings of all 1 AC corridors; the angle limits of all 1 AC corridors; the ratings of 2 DC links; "
        "the budget of 1 stage. The case sets no outages to survive."
    )
    case = feeder("reconfiguration")
    assert "the own voltage limits of 1 of 3 buses, and otherwise voltage at least 0.95 pu;" in limits_sentence(
        case, False
    )
    assert "0.95" not in limits_sentence(case.replace(buses=case.buses.assign(voltage_min_pu=0.9)), False)
    assert limits_sentence(case.replace(voltage_min_pu=None), False).endswith("sets no lower voltage limit.")


@pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")
def test_a_format_1_column_of_the_users_own_is_no_limit():
    case = listed("transmission")[0]
    own = case.replace(corridors=case.corridors.assign(kind="dc", angle_max_deg=5))
    assert limits_sentence(own, False) == limits_sentence(case, False)


def test_every_verdict_repeats_the_approximations(capsys):
    result = solved("transmission")
    without_plan = replace(result, plan=None, status="infeasible")
    for outcome in (result, without_plan, verify(result.case, "nothing", time_limit=0)):
        assert ROUGH in sections(outcome)[0].sentences
    print_result(result)
    assert PEAK in capsys.readouterr().out


def test_a_staged_grid_has_its_schedule_costs_and_prices(tmp_path):
    result = solved("transmission")
    save_result(result, tmp_path)
    page = checked_page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(text in page.text for text in (ROUGH, f"network in stage {LATE}, scenario {PEAK}", "Price per MWh"))
    assert not {"b", "i"} & set(page.tags)
    assert not re.search(r'(^|,)"?=', (tmp_path / "plan.csv").read_text(encoding="utf-8"), re.MULTILINE)

    stored = load_result(tmp_path)
    assert section(stored, "What to do, by stage").table[["stage", "kind", "forced_by"]].to_numpy().tolist() == [
        [EARLY, "DC", f"{QUIET}, {PEAK}"],
        [LATE, "AC", PEAK],
    ]
    costs = section(stored, "Cost (EUR) by stage").table
    assert costs["Cost of new circuits"].tolist() == [300, 500, 800]
    assert costs["total"].iloc[-1] == pytest.approx(result.objective)
    charts = figures(stored)
    assert charts.keys() >= {"schedule", "costs", "dispatch", "prices"}
    assert texts(charts["schedule"]) >= {f"+1 in {EARLY}", "generation", "DC link", "DC link with new circuits"}


def test_outages_and_violations_say_when():
    checked = verify(grid(security="n-1"), f'stage "{EARLY}": ab=1, ac=2, ad=1', time_limit=0)
    assert section(checked, "Outages").table.iloc[0, :3].tolist() == [LATE, PEAK, "ab (A-B)"]
    assert section(checked, "Violations").table["context"].str.startswith(f"in stage {LATE}, scenario {PEAK}").all()


def test_a_staged_feeder_says_what_forces_each_upgrade():
    result = solved("expansion")
    changes = section(result, "What to do").table[["stage", "id", "forced_by"]]
    assert changes.to_numpy().tolist() == [["2030", "SB", "noon"], ["2035", "SA", "evening"]]
    why = section(result, "Why")
    assert why.sentences[1:] == ["Stage 2030: overloaded branch (1).", "Stage 2035: overloaded branch (1)."]
    assert why.table[["stage", "element", "when"]].to_numpy().tolist() == [
        ["2030", "branch SB", "in stage 2030, scenario noon"],
        ["2035", "branch SA", "in stage 2035, scenario evening"],
    ]
    assert "losses" not in result.tables["stages"]
    charts = figures(result)
    assert texts(charts["schedule"]) >= {"thick in 2030", "thick in 2035", "generation"}
    assert texts(charts["voltage"]) >= {"upper limit of each bus", "limit, 0.95 pu"}
    assert f"in stage 2035, scenario {result.facts['scenario_shown']}" in charts["voltage"].caption


def test_a_loss_over_scenarios_is_called_a_mean():
    page = checked_page(html_report(solved("reconfiguration")))
    assert "weighted by their hours" in page.text and "at peak load" not in page.text


@pytest.mark.parametrize("column", ["stage", "Year", "period", "phase"])
def test_a_plans_stage_is_read_under_another_name(column):
    plan = load_plan(f"asset,id,choice,{column}\nbranch,SA,thick,2035\n", feeder("expansion"))
    assert plan["stage"].tolist() == ["2035"]


@pytest.mark.parametrize(
    ("plan", "hint"),
    [
        ("stage 2030: SB: thick; stage 2040: nothing", "'2040' is not in the case's stages"),
        ("asset,id,choice,built_in\nbranch,SB,thick,20300\nbranch,SA,thick,2035\n", "built_in.*names stages"),
        ("asset,id,choice,stage,time\nbranch,SA,thick,,2035\n", "time.*names stages"),
        ("asset,id,choice,year,period\nbranch,SA,thick,2035,2030\n", "may each be the stage"),
    ],
)
def test_a_stage_in_doubt_is_refused(plan, hint):
    with pytest.raises(InputError, match=hint):
        load_plan(plan, feeder("expansion"))


@pytest.mark.parametrize("columns", ["stage,commissioned", "my_draft,year"])
def test_stage_names_may_stand_beside_the_stage(columns):
    plan = load_plan(f"asset,id,choice,{columns}\nbranch,SA,thick,2035,2035\n", feeder("expansion"))
    assert plan["stage"].tolist() == ["2035"]


@pytest.mark.parametrize("problem", ["transmission", "expansion", "reconfiguration"])
def test_a_stored_result_is_read_as_its_plan(problem, tmp_path):
    result, path = solved(problem), tmp_path / "result.json"
    document = to_document(result)
    path.write_text(json.dumps(document, indent=1))
    assert evaluate(result.case, path).objective == pytest.approx(result.objective)
    for text, reason in (
        (json.dumps(document | {"plan": None}), "holds no plan"),
        (json.dumps(document | {"problem": "capacitor"}), "a result of 'capacitor'"),
        (json.dumps(document)[:-9], "damaged"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=reason) as refusal:
            load_plan(path, result.case)
        assert len(refusal.value.faults) == 1


def test_a_stored_plan_keeps_its_stages(tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(to_document(solved("transmission"))))
    with pytest.raises(InputError, match="has stages, and the case has none"):
        load_plan(tmp_path / "result.json", "garver6")


@pytest.mark.parametrize("problem", ["transmission", "expansion"])
def test_the_command_line_reads_back_a_staged_plan(problem, tmp_path, capfd):
    result = solved(problem)
    save_case(result.case, tmp_path / "case")
    printed = run(capfd, "solve", tmp_path / "case", "--method", "exact", "--json", "--threads", 1).json
    assert printed["objective"] == pytest.approx(result.objective)
    checked = run(capfd, "verify", tmp_path / "case", printed["short_form"], "--json", "--time-limit", 0).json
    assert checked["feasible"] and checked["objective"] == pytest.approx(result.objective)
