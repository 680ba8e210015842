"""Workbooks, and writing that is atomic, safe to open and never over an input."""

import csv
import datetime
import os

import openpyxl
import pandas as pd
import pytest
from gridbound.data import InputError, copy_case, limits, load_case, load_plan, save_case, save_plan
from gridbound.data.files import write_atomically
from gridbound.data.saving import refuse_overwrite
from support.data_samples import SAMPLES, faults_of, write_sample

RISKY_IDS = ["=1+1", "+49", "-x", "@SUM(A1)", "'=quoted", '="007"', "'plain", "#N/A", "a,b;c", "TRUE", "1e3", "1-2"]


@pytest.fixture
def book(tmp_path):
    """A workbook of garver6, and a function that saves it after edits."""
    path = tmp_path / "case.xlsx"
    copy_case("garver6", path)
    workbook = openpyxl.load_workbook(path)
    return workbook, lambda: workbook.save(path) or path


@pytest.mark.parametrize("problem", SAMPLES)
@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
def test_a_saved_case_reads_back(tmp_path, problem, name):
    case = load_case(write_sample(tmp_path / "sample", problem))
    save_case(case, tmp_path / name)
    assert load_case(tmp_path / name).digest() == case.digest()


@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
def test_a_bundled_case_is_copied_once(tmp_path, name):
    copy_case("greek16", tmp_path / name)
    assert load_case(tmp_path / name).digest() == load_case("greek16").digest()
    with pytest.raises(InputError, match="already exists"):
        copy_case("garver6", tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_an_empty_folder_may_be_filled(tmp_path):
    copy_case("garver6", tmp_path)
    assert len(load_case(tmp_path).corridors) == 15


def test_ids_never_become_formulas(tmp_path):
    plan = pd.DataFrame({"branch": RISKY_IDS, "closed": 1})
    for name in ("plan.csv", "plan.xlsx"):
        save_plan(plan, tmp_path / name)
        assert load_plan(tmp_path / name).branch.tolist() == RISKY_IDS
    with (tmp_path / "plan.csv").open(newline="") as file:
        assert not [row for row in csv.reader(file) if row[0][0] in "=+-@"]
    assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "plan.xlsx").active["A"]} == {"s"}


def test_a_workbook_as_people_edit_it(book):
    workbook, saved = book
    buses, settings = workbook["buses"], workbook["settings"]
    for row in buses.iter_rows(min_row=2):
        row[0].value, row[1].value = int(row[0].value), f"{row[1].value},0"
    for row in settings.iter_rows():
        row[0].value, row[1].value = row[1].value, row[0].value
    for sheet in (buses, settings):
        sheet.insert_rows(1, 2)
        sheet.insert_cols(1)
        sheet["A1"] = "Study 2030"
    buses.title = "Buses "
    workbook.create_sheet("My notes")["A1"] = "=1/0"
    assert load_case(saved()).digest() == load_case("garver6").digest()


@pytest.mark.parametrize(
    ("cell", "value", "words"),
    [("E3", "=50*2", "no saved result"), ("E3", "#REF!", "error #REF!"), ("A3", datetime.date(2024, 1, 2), "date")],
)
def test_a_cell_without_a_usable_value_is_no_blank(book, cell, value, words):
    workbook, saved = book
    workbook["corridors"][cell].number_format = "General"
    workbook["corridors"][cell] = value
    [fault] = faults_of(saved())
    assert fault.file.endswith("sheet corridors") and fault.row == 3 and words in fault.message


def test_an_id_is_read_with_the_zeros_that_its_format_shows(book):
    workbook, saved = book
    workbook["corridors"]["A2"] = 7
    workbook["corridors"]["A2"].number_format = "000"
    assert load_case(saved()).corridors.index[0] == "007"


def test_a_misspelt_key_in_a_workbook_names_its_row(book):
    workbook, saved = book
    workbook["settings"].append(["securty", "n-1"])
    [fault] = faults_of(saved())
    assert fault.file.endswith(f"sheet settings, row {workbook['settings'].max_row}")


def test_damaged_and_oversize_workbooks(book, monkeypatch):
    path = book[1]()
    with monkeypatch.context() as patch:
        patch.setattr(limits, "UNPACKED_WORKBOOK_BYTES", 1000)
        assert "over the limit" in faults_of(path)[0].message
    path.write_bytes(path.read_bytes()[:2000])
    assert "damaged" in faults_of(path)[0].message


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "plan.csv", "old")
    case = load_case("garver6")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(tmp_path / "plan.csv", "new")
    with pytest.raises(InputError, match="No space left"):
        save_case(case, tmp_path / "case")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("plan.csv", "old")]


def test_inputs_are_protected_under_any_name(tmp_path):
    case = write_sample(tmp_path / "case", "transmission")
    refuse_overwrite(case / "plan.csv", [case, None])
    for path, inputs in ((case / ".." / "case" / "buses.csv", [case]), (case / "plan.csv", [str(case / "plan.csv")])):
        with pytest.raises(InputError, match="never written over"):
            refuse_overwrite(path, inputs)


def test_a_plan_is_not_saved_over_a_table_or_workbook_of_a_case(tmp_path, book):
    case = write_sample(tmp_path / "case", "transmission")
    for path in (case / "buses.csv", book[1]()):
        with pytest.raises(InputError, match="never written over"):
            save_plan(load_plan(case), path)
