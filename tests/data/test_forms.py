"""Tables as people save them give the same case as clean ones, or a message that names the cause."""

import csv
import io
import re
import unicodedata

import pytest
from gridbound.data import InputError, InputWarning, load_case, load_plan
from gridbound.data.loading import make_study
from gridbound.data.plans import to_decision
from support.data_samples import SAMPLES, faults_of, place, write_sample

ID_COLUMNS = {"bus", "from_bus", "to_bus", "branch", "corridor", "id", "substation", "level"}
FLAG_COLUMNS = {"closed", "switchable", "replaceable"}


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def joined(rows, delimiter=",", **options):
    output = io.StringIO()
    csv.writer(output, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return output.getvalue()


def with_values(text, change, columns=None, delimiter=","):
    """The table with each number changed, in the given columns or else in all that hold no ids."""
    header, *rows = rows_of(text)
    wanted = [name in columns if columns else name not in ID_COLUMNS for name in header]
    rows = [
        [
            change(cell) if want and re.fullmatch(r"-?[\d.]+", cell) else cell
            for want, cell in zip(wanted, row, strict=True)
        ]
        for row in rows
    ]
    return joined([header, *rows], delimiter)


def with_header(text, change):
    header, *rows = rows_of(text)
    return joined([[name if name in ("Wohnen", "works") else change(name) for name in header], *rows])


def measures(text):
    return set(rows_of(text)[0]) - ID_COLUMNS - FLAG_COLUMNS - {"sizes", "choice"} or {"none"}


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian with no mark": lambda text: text.encode("utf-16-be"),
    "Excel's Unicode text": lambda text: joined(rows_of(text), "\t").replace("\n", "\r\n").encode("utf-16"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "doubled carriage returns": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": lambda text: text.rstrip("\n"),
    "semicolons and decimal commas": lambda text: with_values(text, lambda n: n.replace(".", ","), delimiter=";"),
    "sep line": lambda text: "sep=;\n" + joined(rows_of(text), ";"),
    "all quoted": lambda text: joined(rows_of(text), quoting=csv.QUOTE_ALL),
    "padded cells": lambda text: text.replace(",", "\u00a0, "),
    "header in words": lambda text: with_header(text, lambda name: name.replace("_", " ").title() + " "),
    "units in brackets": lambda text: with_header(text, lambda name: re.sub(r"_(mw|kw|kva|km|pu)$", r" (\1)", name)),
    "title": lambda text: "Network study, draft\nExported: 2024-05-01\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n  \n"),
    "comments and a code fence": lambda text: f"```csv\n{text}# checked\n```\n",
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "reversed columns": lambda text: joined(row[::-1] for row in rows_of(text)),
    "pandas index": lambda text: joined([at - 1 if at else "", *row] for at, row in enumerate(rows_of(text))),
    "yes and no": lambda text: with_values(text, {"1": "Yes", "0": "no"}.get, FLAG_COLUMNS),
    "TRUE and FALSE": lambda text: with_values(text, {"1": "TRUE", "0": "FALSCH"}.get, FLAG_COLUMNS),
    "exponents": lambda text: with_values(text, lambda n: f"{float(n):.8E}", measures(text) | FLAG_COLUMNS),
    "thousands commas": lambda text: with_values(text, lambda n: f"{float(n):,.4f}", measures(text)),
    "thousands points": lambda text: with_values(
        text, lambda n: f"{float(n):,.4f}".translate(str.maketrans(",.", ".,")), measures(text), ";"
    ),
    "thousands spaces": lambda text: with_values(
        text, lambda n: f"{float(n):,.4f}".translate(str.maketrans(",.-", "\u202f,\u2212")), measures(text), ";"
    ),
    "full-width digits": lambda text: with_values(
        text, lambda n: "".join(chr(ord(letter) + 0xFEE0) for letter in n), measures(text)
    ),
}


def saved_as(folder, problem, form):
    tables = {name[:-4]: form(text) for name, text in SAMPLES[problem].items() if name.endswith(".csv")}
    return write_sample(folder, problem, **tables)


def assert_same(folder, clean):
    case = load_case(folder)
    assert case.digest() == load_case(clean).digest()
    study = make_study(case)
    assert to_decision(case, study, load_plan(folder)).tolist() == to_decision(case, study, clean).tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("problem", SAMPLES)
@pytest.mark.parametrize("form", FORMS)
def test_every_table_and_plan_reads_the_same(tmp_path, problem, form):
    assert_same(saved_as(tmp_path / "saved", problem, FORMS[form]), write_sample(tmp_path / "clean", problem))


@pytest.mark.parametrize("problem", SAMPLES)
def test_western_code_page_is_assumed_aloud(tmp_path, problem):
    with pytest.warns(InputWarning, match="read as Western European"):
        assert_same(saved_as(tmp_path / "a", problem, lambda t: t.encode("cp1252")), write_sample(tmp_path, problem))


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Южная"), ("gbk", "南站"), ("cp932", "みなみ")])
def test_other_code_pages_must_be_named(tmp_path, encoding, name):
    def form(text):
        return text.replace("Süd", name).replace("Brücke", name).encode(encoding)

    folder = saved_as(tmp_path, "transmission", form)
    assert all("code page" in fault.message for fault in faults_of(folder))
    case = load_case(folder, encoding=encoding)
    assert case.buses.index[0] == load_plan(folder, case).corridor[0] == name


def test_a_stray_byte_in_utf8_is_not_read_as_a_code_page(tmp_path):
    buses = SAMPLES["transmission"]["buses.csv"].encode() + b"Caf\xe9,0,0,\n"
    [fault] = faults_of(write_sample(tmp_path, "transmission", buses=buses))
    assert place(fault) == ("buses", 6, "")


def test_ids_stay_text(tmp_path):
    case = load_case(write_sample(tmp_path, "reconfiguration"))
    assert list(case.buses.index) == ["Süd", "007", "NA", "1.0"]
    assert case.buses.p_kw["007"] == 1200.5
    assert list(case.branches.to_bus) == ["007", "NA", "1.0", "1.0"]


def levels(tmp_path, *rows):
    text = "\n".join(["level;scale;hours" if ";" in rows[0] else "level,scale,hours", *rows])
    return write_sample(tmp_path, "capacitor", levels=text)


@pytest.mark.parametrize(
    "rows",
    [("a;1;6.760",), ("a;0,5;6.760",), ('a,1,"6,760"',), ('a,0.5,"6,760"',), ("a;0,5;6,760", "b;0.5;1")],
)
def test_a_number_with_two_readings_is_refused(tmp_path, rows):
    [fault] = faults_of(levels(tmp_path, *rows))
    assert place(fault) == ("levels", 2, "hours")
    assert "ambiguous" in fault.message and "6760" in fault.message


@pytest.mark.parametrize(
    ("rows", "hours"),
    [
        (("a,1,6.760",), 6.76),
        (("a;1;6,760",), 6.76),
        (("a;0.5;6.760",), 6.76),
        (("a;1.100;6.760",), 6.76),  # no scale is 1100
        (("a;1;6.760", "b;1;1.000,5"), 6760),
        (('a,1,"6,760"', 'b,1,"1,000.5"'), 6760),
        (("a;1;6'760",), 6760),
    ],
)
def test_the_rest_of_the_table_settles_a_number(tmp_path, rows, hours):
    assert load_case(levels(tmp_path, *rows)).levels.hours["a"] == hours


def test_percentages_and_currency_signs(tmp_path):
    case = load_case(write_sample(tmp_path, "transformer", substations=("0.027", "2.7 %"), catalog=("6853", "€6853")))
    assert (case.substations.growth["007"], case.catalog.price[0]) == (0.027, 6853)


@pytest.mark.parametrize(
    ("edit", "row", "words"),
    [
        (("NA,250,0,", "NA,250,5,0,"), 4, "5 cells"),
        (("NA,250,0,", 'NA,"250,0,'), 4, "never closed"),
        (("1.0,0,0,\n", "1.0,0,0,\nTotal,1450.5,2000,1450.5\n"), 6, "sum of the rows"),
        (("bus,", "early,10,0,\nbus,"), 1, "above the header"),
        (("Süd,", ",MW,MW,MW\nSüd,"), 2, "units"),
        (("gen_fixed_mw", "Demand MW"), 1, "two columns"),
        ((",gen_fixed_mw", ","), 2, "no name"),
    ],
)
def test_a_broken_layout_is_never_read_past(tmp_path, edit, row, words):
    faults = faults_of(write_sample(tmp_path, "transmission", buses=edit))
    assert any(place(fault)[:2] == ("buses", row) and words in fault.message for fault in faults)


def test_rows_are_numbered_as_a_spreadsheet_shows_them(tmp_path):
    buses = "Title\n\n" + SAMPLES["transmission"]["buses.csv"].replace("NA,250", "\n\nNA,many")
    [fault] = faults_of(write_sample(tmp_path, "transmission", buses=buses))
    assert place(fault) == ("buses", 8, "demand_mw")


def test_an_id_may_start_like_a_comment(tmp_path):
    case = load_case(write_sample(tmp_path, "reconfiguration", branches=("tie,", "#4,")))
    assert case.branches.index[-1] == "#4"


def test_remarks_beside_the_profiles_are_no_profile(tmp_path):
    profiles = SAMPLES["transformer"]["profiles.csv"].replace("\n", ",checked\n")
    with pytest.warns(InputWarning, match="no numbers"):
        case = load_case(write_sample(tmp_path, "transformer", profiles=profiles))
    assert list(case.profiles.columns) == ["hour", "Wohnen", "works"]


def test_file_names_and_settings_as_windows_saves_them(tmp_path):
    clean = load_case(write_sample(tmp_path, "transmission")).digest()
    (tmp_path / "buses.csv").rename(tmp_path / "Buses.CSV")
    settings = SAMPLES["transmission"]["case.toml"].replace("dispatch = ", "Dispatch\u00a0= ").replace("fixed", "Fixed")
    (tmp_path / "case.toml").write_bytes(settings.replace("\n", "\r\n").encode("utf-16"))
    assert load_case(tmp_path).digest() == clean


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04abc", b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" * 9])
def test_a_failed_export_is_no_empty_table(tmp_path, content):
    with pytest.raises(InputError, match=r"upgrades\.csv"):
        load_case(write_sample(tmp_path, "expansion", upgrades=content))
