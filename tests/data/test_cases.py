"""Loading, validating and editing cases, and the arrays that they become."""

import dataclasses
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gridbound.data import InputError, InputWarning, bundled_cases, limits, load_case
from gridbound.data.loading import make_study
from support.data_samples import SAMPLES, SHARED_CASES, faults_of, place, write_sample

INPUTS = Path(__file__).parents[1] / "inputs"


@pytest.mark.parametrize(
    ("problem", "table", "old", "new", "row", "column", "words"),
    [
        ("transmission", "buses", "1.0,0,0,\n", "1.0,0,0,\nNA,1,0,\n", 6, "bus", "already in row 4"),
        ("transmission", "buses", "250", "NaN", 4, "demand_mw", "not a number"),
        ("transmission", "buses", "250", "inf", 4, "demand_mw", "not a number"),
        ("transmission", "buses", "250", "", 4, "demand_mw", "write 0"),
        ("transmission", "buses", "250", "1e400", 4, "demand_mw", "at most"),
        ("transmission", "buses", "1200.5", "1200500", 3, "demand_mw", "MW, not kW"),
        ("transmission", "buses", "1450.5", "", 2, "gen_fixed_mw", "fixed dispatch"),
        ("transmission", "buses", "1450.5", "2450.5", 2, "gen_fixed_mw", "above gen_max_mw"),
        ("transmission", "buses", "demand_mw", "demand_kw", 1, "demand_mw", "check its unit"),
        ("transmission", "corridors", "02,007", "02,7", 3, "from_bus", "did you mean '007'"),
        ("transmission", "corridors", "02,007", "02,NA", 3, "to_bus", "both ends"),
        ("transmission", "corridors", "02,007", ",007", 3, "corridor", "needs an id"),
        ("transmission", "corridors", "corridor,", "coridor,", 1, "coridor", "nearly the column corridor"),
        ("transmission", "corridors", "3000", "-3000", 3, "cost", "at least 0"),
        ("transmission", "corridors", "3000", "", 3, "cost", "max_new to 0"),
        ("transmission", "corridors", "80.5", "0", 4, "capacity_mw", "blank for no limit"),
        ("transmission", "corridors", "80.5", "#N/A", 4, "capacity_mw", "not a number"),
        ("transmission", "corridors", "0,3\n", "0,2.5\n", 3, "max_new", "whole"),
        ("transmission", "corridors", "0,3\n", "0,1000000\n", 3, "max_new", "at most 100"),
        ("reconfiguration", "buses", "1.025", "", None, "source_voltage_pu", "no bus is a source"),
        ("reconfiguration", "buses", "1.025", "20", 2, "source_voltage_pu", "per unit"),
        ("reconfiguration", "buses", "Süd,20", "Süd,20000", 2, "kv", "in kV"),
        ("reconfiguration", "buses", "2300,1100", "2300000,1100000", 5, "p_kw", "far too large"),
        ("reconfiguration", "branches", "0.5,0.25", "-0.5,0.25", 2, "r_ohm", "at least 0"),
        ("reconfiguration", "branches", "0.5,0.25", "0.5,", 2, "x_ohm", "both r_ohm and x_ohm"),
        ("reconfiguration", "branches", "0.5,0.25", ",", 2, "r_ohm", "or length_km and a conductor"),
        ("reconfiguration", "branches", "NA,,,", "NA,1,,", 3, "r_ohm", "not both"),
        ("reconfiguration", "branches", "2.5,thin", ",thin", 3, "length_km", "length"),
        ("reconfiguration", "branches", "thin", "Thin", 3, "conductor", "did you mean 'thin'"),
        ("reconfiguration", "branches", "thick,0", "thick,2", 5, "closed", "1 or 0"),
        ("reconfiguration", "branches", "switchable", "switchble", 1, "switchble", "nearly the column switchable"),
        ("reconfiguration", "branches", "rating_a", "rating_mva", 1, "rating_mva", "nearly the column rating_a"),
        ("reconfiguration", "branches", "rating_a", "Ampacity", 1, "Ampacity", "nearly the column rating_a"),
        ("capacitor", "branches", "thick,0", "thick,1", 5, "closed", "loop"),
        ("capacitor", "levels", "0.6", "60", 3, "scale", "factor"),
        ("expansion", "branches", "0.5,,0", "0.5,,1", 4, "closed", "candidate route"),
        ("expansion", "branches", "thin old", "thin,", 5, "", "cells"),
        ("expansion", "branches", "thin old", "thinn", 5, "options", "did you mean 'thin'"),
        ("expansion", "branches", "thin old", "old", 5, "options", "cost_per_km"),
        ("expansion", "upgrades", "old,thick", "old,thin", 3, "to_conductor", "already in row 2"),
        ("expansion", "upgrades", "old,thick", "old,old", 3, "to_conductor", "same conductor"),
        ("expansion", "substations", "2\n", "2\nNA,1,0,0\n", 3, "bus", "no source"),
        ("expansion", "transformers", "Süd,12", "Süd,7.5", 3, "unit_mva", "already"),
        ("expansion", "transformers", "Süd,12", "NA,12", 3, "bus", "substations table"),
        ("transformer", "substations", "0.04", "4", 2, "growth", "fraction"),
    ],
)
def test_a_fault_names_its_place(tmp_path, problem, table, old, new, row, column, words):
    [fault] = faults_of(write_sample(tmp_path, problem, **{table: (old, new)}))
    assert place(fault) == (table, row, column)
    assert words in fault.message


@pytest.mark.parametrize(
    ("problem", "overrides", "words"),
    [
        ("transmission", {"securty": "n-1"}, "did you mean 'security'"),
        ("transmission", {"security": "n-2"}, "none, n-1"),
        ("transmission", {"emergency_rating": "0.9"}, "at least 1"),
        ("transmission", {"base_mva": True}, "not a number"),
        ("transmission", {"base_mva": [100]}, "single number"),
        ("transmission", {"problem": "transmision"}, "not a choice"),
        ("transmission", {"levels": pd.DataFrame()}, "no table levels"),
        ("reconfiguration", {"voltage_min": 0.9}, "did you mean 'voltage_min_pu'"),
        ("reconfiguration", {"voltage_max_pu": 0.8}, "above voltage_max_pu"),
        ("reconfiguration", {"objective": "transit"}, "needs a price"),
        ("reconfiguration", {"objective": "transit", "cost_per_km": 1}, "length"),
        ("capacitor", {"max_units": 10**9}, "at most 1000"),
        ("capacitor", {"unit_cost": "1,470"}, "ambiguous"),
        ("capacitor", {"energy_price": None}, "a value is needed"),
    ],
)
def test_a_wrong_setting_is_refused(tmp_path, problem, overrides, words):
    assert words in str(InputError(faults_of(write_sample(tmp_path, problem), **overrides)))


def test_faults_of_all_files_come_together_and_survive_pickling(tmp_path):
    write_sample(
        tmp_path, "transmission", case=("dispatch", "dispach"), buses=("250", "?"), corridors=("NA,1.0", "NA,X")
    )
    error = pickle.loads(pickle.dumps(InputError(faults_of(tmp_path))))
    assert list(map(place, error.faults)) == [("buses", 4, "demand_mw"), ("case", None, ""), ("corridors", 4, "to_bus")]
    assert "buses.csv, row 4, column demand_mw: '?'" in str(error)
    assert str(pickle.loads(pickle.dumps(InputError("One sentence.")))) == "One sentence."


def test_a_fault_in_every_row_is_summed_up():
    case = load_case("mantovani136")
    faults = faults_of(case, branches=case.branches.assign(r_ohm=-1))
    assert len(faults) == 21 and faults[-1].message == "and 136 more"


def test_a_newer_format_is_the_only_fault(tmp_path):
    [fault] = faults_of(write_sample(tmp_path, "transmission", case='format = 4\nproblem = "storage"\nnew = 1'))
    assert "format 4 is newer" in fault.message


def test_network_faults(tmp_path):
    faults = faults_of(write_sample(tmp_path, "reconfiguration", buses=("NA,20", "NA,10")))
    assert list(map(place, faults)) == [("branches", 3, "to_bus"), ("branches", 4, "to_bus")]
    [fault] = faults_of(write_sample(tmp_path, "capacitor", branches=("0.75,,,,1", "0.75,,,,0")))
    assert place(fault) == ("buses", 5, "bus")
    [fault] = faults_of(write_sample(tmp_path, "capacitor", buses=("1100,", "1100,1")))
    assert "two sources" in fault.message


@pytest.mark.parametrize("name", ["baranwu33", "mantovani136", "grainger9", "city43", "oberrhein177"])
def test_watts_for_kilowatts_are_caught_and_overloads_are_not(name):
    case = load_case(name)

    def scaled(factor):
        return case.buses.assign(p_kw=case.buses.p_kw * factor, q_kvar=case.buses.q_kvar * factor)

    assert "far too large" in faults_of(case, buses=scaled(1000))[0].message
    assert case.replace(buses=scaled(10)).buses.p_kw.sum() == pytest.approx(10 * case.buses.p_kw.sum())


def test_a_misnamed_optional_table_is_not_passed_over(tmp_path):
    write_sample(tmp_path, "expansion")
    (tmp_path / "upgrades.csv").rename(tmp_path / "upgrade.csv")
    assert "rename it to upgrades.csv" in faults_of(tmp_path)[0].message


def test_own_columns_are_kept():
    case = load_case("garver6")
    buses = case.buses.assign(zone=list("aabbcc"), weight=["1", "2.5", "", "4", "5", "6"], code=["007"] * 6)
    changed = case.replace(buses=buses)
    assert list(changed.buses.zone) == list("aabbcc") and changed.buses.code["1"] == "007"
    assert changed.buses.weight.sum() == 18.5
    assert "my_gen_min_mw" in case.replace(buses=case.buses.assign(my_gen_min_mw=1)).buses
    with pytest.warns(InputWarning, match="the study reads demand_mw"):
        case.replace(buses=case.buses.assign(demand_mv=1))


def test_overrides_may_be_text_or_values():
    as_text = load_case("grainger9", max_units="6", energy_price="0,07", max_fixed_banks="none", currency="EUR")
    as_values = load_case("grainger9", max_units=np.int64(6), energy_price=0.07, max_fixed_banks=None, currency="EUR")
    assert as_text.digest() == as_values.digest() != load_case("grainger9").digest()
    assert as_text.settings["max_units"] == 6 and as_text.settings["switched_premium"] == 0
    assert make_study(as_text).max_fixed_banks == 10


def test_a_feeder_can_be_studied_as_another_problem():
    case = load_case("grainger9", problem="reconfiguration")
    assert case.settings["objective"] == "loss" and "levels" not in case.tables


def test_edits_in_place_are_seen_and_validated():
    case = load_case("garver6")
    assert load_case(case) is case
    case.buses.loc["2", "demand_mw"] = 300
    case.settings["security"] = "n-1"
    study = make_study(case)
    assert study.conditions[0].demand_mw[1] == 300 and study.n_minus_1
    case.corridors.loc["3", "cost"] = -1
    assert place(faults_of(case)[0]) == ("table corridors", 3, "cost")


def test_replace_and_pickle_give_independent_equals():
    case = load_case("city43")
    for other in (case.replace(), pickle.loads(pickle.dumps(case))):
        assert other.digest() == case.digest()
        other.buses.loc["2", "p_kw"] += 1
        assert other.digest() != case.digest()


def test_a_folder_comes_before_the_bundled_case_unless_it_holds_only_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "garver6").mkdir()
    assert len(load_case("garver6").buses) == 6
    write_sample(tmp_path / "garver6", "transmission")
    assert len(load_case("garver6").buses) == len(load_case("garver6/case.toml").buses) == 4
    (tmp_path / "garver6" / "case.toml").unlink()
    assert "no case.toml" in faults_of("garver6")[0].message
    assert "did you mean 'baranwu33'" in faults_of("baranwu3")[0].message


def test_sizes_past_the_limits_are_refused(tmp_path):
    case = load_case("garver6")
    corridors = pd.concat([case.corridors] * 100, ignore_index=True)
    assert len(case.replace(corridors=corridors).corridors) == 1500
    assert "over the limit" in faults_of(case, corridors=corridors, security="n-1")[0].message
    write_sample(tmp_path, "transmission", buses=("NA,", "\n" * limits.ROWS + "NA,"))
    assert "1,000,000 rows" in faults_of(tmp_path)[0].message
    with (tmp_path / "buses.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "100 MB" in faults_of(tmp_path)[0].message


def test_transmission_arrays(tmp_path):
    study = make_study(load_case(write_sample(tmp_path, "transmission", corridors=("500,7000", "1e15,7000"))))
    assert study.conditions[0].gen_min_mw.tolist() == study.conditions[0].gen_max_mw.tolist() == [1450.5, 0, 0, 0]
    assert study.capacity_mw.tolist() == [1000, math.inf, 80.5, math.inf]
    assert (study.from_bus.tolist(), study.to_bus.tolist()) == ([0, 1, 2, 1], [1, 2, 3, 0])


def test_feeder_arrays_are_per_unit(tmp_path):
    feeder = make_study(load_case(write_sample(tmp_path, "reconfiguration"))).feeder
    base_ohm = 20e3**2 / (feeder.base_kva * 1e3)
    assert feeder.r_pu * base_ohm == pytest.approx([0.5, 2.5 * 0.64, 1.125, 4 * 0.161])
    assert feeder.x_pu * base_ohm == pytest.approx([0.25, 2.5 * 0.4, 0.75, 4 * 0.117])
    assert feeder.rating_pu * feeder.base_current_a == pytest.approx([1200, 150, math.inf, 362])
    assert feeder.load_pu[0].imag * feeder.base_kva == pytest.approx([0, 400, -120.25, 1100])
    assert feeder.load_pu.shape == feeder.shunt_pu.shape == (1, 4) and not feeder.shunt_pu.any()
    assert (feeder.voltage_min_pu.tolist(), feeder.voltage_max_pu.tolist()) == ([0.9] * 4, [math.inf] * 4)


def test_expansion_offers(tmp_path):
    study = make_study(load_case(write_sample(tmp_path, "expansion")))
    never = math.inf
    assert study.choice_cost.tolist() == [
        [0, 2 * 18000, 2 * 40000.5, never],
        [0, never, 1.5 * 40000.5, never],  # options
        [0, 0.5 * 21000 + 7500.5, 0.5 * 45000.5 + 7500.5, never],  # a route with a fixed cost
        [0, 4 * 21000, never, never],
        [0, never, never, never],  # given in ohms
        [0, never, never, never],  # not replaceable
    ]
    assert study.is_route.tolist() == [False, False, True, True, False, False]
    assert study.choice_r_pu[0] * 400e3 / study.feeder.base_kva == pytest.approx([2.5, 1.28, 0.322, 2.5])
    assert study.choice_rating_pu[0] * study.feeder.base_current_a[0] == pytest.approx([90, 150, 362, 90])


@pytest.mark.parametrize("problem", SAMPLES)
def test_arrays_suit_compiled_code(tmp_path, problem):
    study = make_study(load_case(write_sample(tmp_path, problem)))
    parts = [study, *filter(dataclasses.is_dataclass, vars(study).values()), *getattr(study, "conditions", ())]
    arrays = [(name, value) for part in parts for name, value in vars(part).items() if isinstance(value, np.ndarray)]
    assert len(arrays) > 5
    for name, array in arrays:
        types = (
            (np.complex128,) if name.endswith(("load_pu", "shunt_pu", "stub_pu")) else (np.float64, np.int64, np.bool_)
        )
        assert array.flags.c_contiguous and array.flags.writeable and array.dtype in types


def test_awkward_inputs_load_except_the_zero_reactance():
    names = {path.parent.name for path in INPUTS.glob("*/case.toml")} - {"zero_reactance"}
    assert {load_case(INPUTS / name).name for name in names} == names >= {"stranded_load", "parallel_switches"}
    [fault] = faults_of(INPUTS / "zero_reactance")
    assert place(fault) == ("corridors", 2, "reactance_pu")


def test_bundled_cases_cover_every_problem_and_name_their_source():
    cases = bundled_cases()
    assert set(cases.problem) == set(SAMPLES) and cases.description.all()
    assert all((load_case(name).source / "SOURCE.md").is_file() for name in cases.name)


@pytest.mark.skipif(not SHARED_CASES.is_dir(), reason="the benchmark cases are not beside the repository")
@pytest.mark.filterwarnings("error")
def test_every_benchmark_case_loads_all_its_rows():
    for settings in SHARED_CASES.glob("*/case.toml"):
        case = load_case(settings)
        for table in settings.parent.glob("*.csv"):
            assert len(case.tables[table.stem]) == len(table.read_text(encoding="utf-8").splitlines()) - 1


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, gridbound.data; print(*{'numba', 'openpyxl', 'networkx', 'scipy', 'pyomo'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
