"""Plans as tables and as decisions."""

import pandas as pd
import pytest
from gridbound.data import InputError, InputWarning, load_case, load_plan, save_plan
from gridbound.data.loading import make_study
from gridbound.data.plans import to_decision, to_plan
from support.data_samples import SAMPLES, place, write_sample

EXPANSION = "asset,id,choice,closed\n"
BANKS = "bus,kind,level,units\n"


def decided(folder, problem, **edits):
    case = load_case(write_sample(folder, problem, **edits))
    return to_decision(case, make_study(case), load_plan(folder)).tolist()


@pytest.mark.parametrize("problem", SAMPLES)
@pytest.mark.parametrize("name", ["again.csv", "again.xlsx"])
def test_a_plan_comes_back_from_its_decision_and_its_file(tmp_path, problem, name):
    case = load_case(write_sample(tmp_path, problem))
    study = make_study(case)
    plan = to_plan(case, study, to_decision(case, study, tmp_path / "plan.csv"))
    save_plan(plan, tmp_path / name)
    pd.testing.assert_frame_equal(load_plan(tmp_path / name, case), plan)
    if name.endswith(".csv"):
        assert (tmp_path / name).read_text(encoding="utf-8-sig") == SAMPLES[problem]["plan.csv"]


@pytest.mark.parametrize(
    ("problem", "plan", "decision"),
    [
        ("transmission", "corridor,from_bus,to_bus,new_circuits\n", [0, 0, 0, 0]),
        ("transmission", "corridor,new_circuits\nd,9\n", [0, 0, 0, 9]),
        ("transmission", "from_bus,to_bus,new_circuits\nNA,007,2\n", [0, 2, 0, 0]),
        ("reconfiguration", "branch,closed\n", [1, 1, 1, 1]),
        ("reconfiguration", "branch,closed\na,open\n", [0, 1, 1, 1]),
        ("capacitor", BANKS + "Süd,Fixed,,9\nNA,fixed,,0\n", [[1, 9, 9, 9], [0] * 4, [0] * 4, [0] * 4]),
        ("expansion", EXPANSION + "branch,a,old,\n", [1, 1, 0, 0, 0, 0, *[0] * 6, 0, 0]),
        ("expansion", EXPANSION + "branch,tie,thick,\nbranch,a,,0\n", [0, 1, 0, 1, 0, 0, 0, 0, 0, 2, 0, 0, 0, 0]),
        ("expansion", EXPANSION + "branch,03,,1\nbranch,kept,thin,\n", [1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0]),
        ("expansion", EXPANSION + "transformer,Süd,12.0,\n" * 3, [1, 1, 0, 0, 0, 0, *[0] * 6, 0, 3]),
    ],
)
def test_a_well_formed_plan_decodes_even_if_it_breaks_the_rules(tmp_path, problem, plan, decision):
    assert decided(tmp_path, problem, plan=plan) == decision


def test_a_switched_bank_is_off_at_a_level_with_no_row(tmp_path):
    with pytest.warns(InputWarning, match="taken to be off"):
        assert decided(tmp_path, "capacitor", plan=BANKS + "NA,switched,Üblich,2\n")[2] == [2, 0, 2, 0]


@pytest.mark.parametrize(
    ("problem", "old", "new", "row", "column", "words"),
    [
        ("transmission", "02,", "2,", 3, "corridor", "did you mean '02'"),
        ("transmission", "02,007", "02,Süd", 3, "corridor", "joins buses"),
        ("transmission", "Brücke,", ",", 2, "corridor", "'Brücke', 'd' all join"),
        ("transmission", "02,007", ",Süd", 3, "corridor", "no corridor"),
        ("transmission", "02,007", ",", 3, "corridor", "or both"),
        ("transmission", "Brücke,Süd", ",NA", 3, "corridor", "already in row 2"),
        ("transmission", "NA,2", "NA,-2", 3, "new_circuits", "at least 0"),
        ("transmission", "NA,2", "NA,1.5", 3, "new_circuits", "whole"),
        ("transmission", "corridor,", "coridor,", 1, "coridor", "nearly"),
        ("reconfiguration", "tie,1", "a,0", 5, "branch", "already in row 2"),
        ("reconfiguration", "tie,1", "tie,", 5, "closed", "needed"),
        ("capacitor", "fixed,", "fixed,peak", 2, "level", "blank"),
        ("capacitor", "night", "", 5, "level", "name the level"),
        ("capacitor", "night", "peak", 5, "bus", "already in row 3"),
        ("capacitor", "007", "1.0", 3, "kind", "one bank"),
        ("expansion", "thick", "gold", 2, "choice", "conductors"),
        ("expansion", "03", "Brücke", 3, "id", "already in row 2"),
        ("expansion", "7.5", "8", 4, "choice", "(7.5, 12)"),
        ("expansion", "Süd", "NA", 4, "id", "substations"),
    ],
)
def test_a_plan_fault_names_the_file_and_row(tmp_path, problem, old, new, row, column, words):
    with pytest.raises(InputError) as caught:
        decided(tmp_path, problem, plan=(old, new))
    fault = caught.value.faults[0]
    assert fault.file == str(tmp_path / "plan.csv") and place(fault)[1:] == (row, column)
    assert words in fault.message


def test_an_edited_plan_no_longer_blames_its_file(tmp_path):
    case = load_case(write_sample(tmp_path, "reconfiguration"))
    plan = load_plan(tmp_path)
    plan.loc[1, "branch"] = "missing"
    with pytest.raises(InputError, match=r"^plan, row 2, column branch"):
        load_plan(plan, case)


def test_a_frame_with_numbers_for_ids_or_ids_as_its_index():
    case = load_case("garver6")
    study = make_study(case)
    plan = pd.DataFrame({"corridor": [9.0, None], "from_bus": [2, 5], "to_bus": [6, 3], "new_circuits": [4.0, 1.0]})
    assert to_plan(case, study, to_decision(case, study, plan)).corridor.tolist() == ["9", "11"]
    assert to_decision(case, study, plan[:1].set_index("corridor"))[8] == 4


def test_another_problems_plan_is_named(tmp_path):
    with pytest.raises(InputError, match="capacitor plan, but the case's problem is transmission"):
        load_plan(write_sample(tmp_path, "capacitor"), "garver6")
