"""Case format 2: its tables, what it leaves of format 1, and the values of each stage and scenario."""

import warnings

import pandas as pd
import pytest
from gridbound.data import InputWarning, limits, load_case, save_case
from gridbound.data.loading import make_study
from gridbound.hybrid import solve
from gridbound.physics import evaluate
from support.data_samples import SAMPLES, faults_of, place, write_sample

SCENARIOS = "scenario,hours,scale\npeak,760,1\nÜblich,8000,0.5\n"
STAGES = "stage,cost_factor,operation_factor,scale,budget\n2030,1,4.5,1,20000.5\n007,0.75,3,2,\n"
FEEDER = {
    "buses": """bus,kv,p_kw,q_kvar,source_voltage_pu,voltage_min_pu,voltage_max_pu,gen_kw,gen_kvar,shunt_kw,shunt_kvar
Süd,20,0,0,1.025,,,0,0,12.5,0
007,20,1200.5,400,,0.95,1.05,0,0,0,-300
NA,20,850,-120.25,,,,1500,-100,0,0
1.0,20,2300,1100,,,,0,0,0,0
""",
    "branches": """branch,from_bus,to_bus,r_ohm,x_ohm,length_km,conductor,closed,charging_us,ratio,live_end
a,Süd,007,0.5,0.25,,,1,40.5,0.975,
Brücke,007,NA,,,2.5,thin,1,,1,
03,NA,1.0,1.125,0.75,,,1,,1,
tie,Süd,1.0,,,4,thin,0,,1,1.0
""",
    "conductors": "conductor,r_ohm_per_km,x_ohm_per_km,rating_a,charging_us_per_km\nthin,0.64,0.4,150,85.5\n",
    "approximations": 'approximation\n"Loads have constant power, at all buses."\n',
}
SUNNY = {
    "scenarios": "scenario,hours,scale,generation_scale\npeak,760,1,0\nÜblich,8000,0.5,0.8\n",
    "bus_values": "bus,scenario,p_kw,gen_kw\nNA,Üblich,,2000\n",
}
TABLES = {
    "transmission": {
        "buses": "bus,demand_mw,gen_cost_per_mwh\nSüd,0,12.5\n007,1200.5,0\nNA,250,0\n1.0,0,0\n",
        "corridors": """corridor,from_bus,to_bus,reactance_pu,capacity_mw,cost,existing,max_new,\
shift_deg,angle_min_deg,angle_max_deg,kind,min_mw
Brücke,Süd,007,0.125,1000,12500.5,1,2,-7.5,-30,30,ac,
02,007,NA,,400,3000,0,3,0,,,dc,0
""",
        "generators": "generator,bus,max_mw,fixed_mw,cost_per_mwh,cost_per_h\n01,Süd,4000,1450.5,31.5,400\n",
        "scenarios": SCENARIOS,
        "stages": STAGES,
        "bus_values": "bus,stage,scenario,demand_mw\nNA,,,100\nNA,007,,200\nNA,007,peak,300\n",
        "generator_values": "generator,stage,scenario,cost_per_mwh\n01,007,peak,45\n",
    },
    "reconfiguration": FEEDER | SUNNY,
    "capacitor": FEEDER | {"levels": "level,scale,hours,generation_scale\npeak,1.1,1000,0.25\n"},
    "expansion": FEEDER | SUNNY | {"stages": STAGES, "upgrades": None},
}


def write_format2(folder, problem, **edits):
    """An edit is (old, new) text of a table."""
    settings = SAMPLES[problem]["case.toml"].replace("format = 1", "format = 2")
    tables = TABLES[problem] | {name: TABLES[problem][name].replace(*edit, 1) for name, edit in edits.items()}
    return write_sample(folder, problem, case=settings.replace("loss_cost_per_kw", "energy_price"), **tables)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("target", ["copy", "copy.xlsx"])
@pytest.mark.parametrize("problem", TABLES)
def test_format_2_saves_and_opens_whole(tmp_path, problem, target):
    case = load_case(write_format2(tmp_path / "case", problem))
    save_case(case, tmp_path / target)
    again = load_case(tmp_path / target)
    assert (again.format, again.settings, again.digest()) == (2, case.settings, case.digest())
    for name, text in TABLES[problem].items():
        assert len(again.tables[name]) == len((text or "").splitlines()[1:])
        pd.testing.assert_frame_equal(again.tables[name], case.tables[name])


@pytest.mark.parametrize("problem", SAMPLES)
def test_format_1_saves_as_format_1(tmp_path, problem):
    case = load_case(write_sample(tmp_path / "case", problem))
    save_case(case.replace(), tmp_path / "copy")
    assert (tmp_path / "copy" / "case.toml").read_text(encoding="utf-8").startswith("format = 1\n")
    assert {path.name for path in (tmp_path / "copy").iterdir()} == set(SAMPLES[problem]) - {"plan.csv"}
    with warnings.catch_warnings(action="error"):
        assert load_case(tmp_path / "copy").digest() == case.digest()


def test_format_1_warns_of_a_later_table_and_does_not_read_it(tmp_path):
    with pytest.warns(InputWarning, match=r"scenarios\.csv.*not read.*format 2 would read it"):
        case = load_case(write_sample(tmp_path, "transmission", scenarios=SCENARIOS))
        assert (case.format, make_study(case).horizon.scenarios) == (1, 1)


def test_format_1_warns_of_a_later_column_and_keeps_it_as_the_analysts_own(tmp_path):
    buses = "bus,kv,p_kw,q_kvar,source_voltage_pu,gen_kw\nSüd,20,0,0,1,0\n007,20,9,0,,5\nNA,20,0,0,,0\n1.0,20,0,0,,0\n"
    with pytest.warns(InputWarning, match=r"buses\.csv.*column gen_kw.*format 2 would read it"):
        case = load_case(write_sample(tmp_path, "reconfiguration", buses=buses))
    assert case.buses.gen_kw.sum() == 5 and not make_study(case).feeder.has_generation.any()
    assert make_study(load_case(tmp_path, format=2)).feeder.has_generation.any()


def test_format_1_refuses_a_later_key_and_names_its_format(tmp_path):
    [fault] = faults_of(write_sample(tmp_path, "expansion", case=("loss_cost_per_kw", "energy_price")))
    assert "'energy_price' is a key of format 2" in fault.message


def test_a_later_column_given_in_python_is_read_only_with_format_2():
    case = load_case("baranwu33")
    with pytest.warns(InputWarning, match="format 2 would read it"):
        assert case.replace(buses=case.buses.assign(gen_kw=1)).format == 1
    assert make_study(case.replace(buses=case.buses.assign(gen_kw=1), format=2)).feeder.has_generation.all()


def test_a_later_table_or_key_given_in_python_brings_format_2():
    stages = pd.DataFrame({"stage": ["now", "later"]})
    assert load_case("garver6").replace(stages=stages).format == load_case("city43", energy_price=0.1).format == 2
    assert load_case("garver6", security="n-1").format == 1


@pytest.mark.parametrize(
    ("problem", "table", "old", "new", "row", "column"),
    [
        ("transmission", "bus_values", "NA,007,,", "NA,2040,,", 3, "stage"),
        ("transmission", "bus_values", "peak", "night", 4, "scenario"),
        ("transmission", "bus_values", "NA,,,", "Nord,,,", 2, "bus"),
        ("transmission", "generator_values", "01,", "1,", 2, "generator"),
        ("transmission", "generator_values", "007", "7", 2, "stage"),
        ("transmission", "generator_values", "peak", "Peak", 2, "scenario"),
        ("transmission", "generators", "Süd", "Nord", 2, "bus"),
        ("reconfiguration", "bus_values", "Üblich", "noon", 2, "scenario"),
        ("reconfiguration", "branches", "1,1.0\n", "1,Nord\n", 5, "live_end"),
        ("expansion", "bus_values", "NA", "Nord", 2, "bus"),
        ("expansion", "bus_values", "scenario", "stage", 2, "stage"),
    ],
)
def test_an_unknown_id_names_its_cell(tmp_path, problem, table, old, new, row, column):
    [fault] = faults_of(write_format2(tmp_path, problem, **{table: (old, new)}))
    assert place(fault) == (table, row, column)
    assert f"{table}.csv, row {row}, column {column}: " in str(fault)


def test_values_are_replaced_by_the_most_specific_row_and_then_scaled(tmp_path):
    study = make_study(load_case(write_format2(tmp_path, "transmission")))
    assert [conditions.demand_mw[2] for conditions in study.conditions] == [100, 50, 600, 200]


def test_a_stages_row_and_a_scenarios_row_may_not_disagree(tmp_path):
    [fault] = faults_of(write_format2(tmp_path, "transmission", bus_values=("NA,007,peak", "NA,,peak")))
    assert place(fault) == ("bus_values", 4, "demand_mw") and "row 3" in fault.message


@pytest.mark.parametrize(("table", "most"), [("stages", limits.STAGES), ("scenarios", limits.SCENARIOS)])
@pytest.mark.parametrize("name", ["garver6", "city43"])
def test_the_numbers_of_stages_and_scenarios_are_limited(name, table, most):
    rows = pd.DataFrame({table[:-1]: range(most + 1), **({"hours": 1} if table == "scenarios" else {})})
    assert len(load_case(name, **{table: rows[:most]}).tables[table]) == most
    [fault] = faults_of(name, **{table: rows})
    assert fault.column == table[:-1] and f"at most {most:,} {table}" in fault.message


def test_the_bundled_stages_each_build_and_the_budget_binds():
    result = solve("garver6_stages", "exact", threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(988068.55))
    assert result.tables["stages"]["investment"].tolist() == [50000, 90000, 30000]
    sooner = evaluate("garver6_stages", "stage 2030: n3-5=1, n4-6=2; stage 2035: n2-6=2; stage 2040: n2-6=1")
    assert not sooner.feasible and sooner.objective < result.objective


def test_noon_and_evening_force_different_upgrades_of_the_bundled_feeder():
    result = solve("solar9", "exact", threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(562940.75))
    forced = result.changes.set_index("id")["forced_by"].to_dict()
    assert forced == {"1": "evening", "5": "noon", "6": "noon", "7": "noon"}


def test_the_bundled_feeder_with_generation_loses_what_pandapower_finds():
    case = load_case("oberrhein179")
    # The line and transformer losses of pandapower's runpp on mv_oberrhein("generation").
    assert evaluate(case, case.branches["closed"].reset_index()).objective == pytest.approx(151.8495, rel=1e-5)
