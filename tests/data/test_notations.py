"""Plans as papers print them and as programs hold them."""

import numpy as np
import pandas as pd
import pytest
from gridbound.data import InputError, load_case, load_plan
from gridbound.data.loading import make_study
from gridbound.data.plans import read_plan, short_form, to_decision, to_plan
from gridbound.data.problems.formats import FORMATS
from gridbound.physics import evaluate

OPEN = ["7", "9", "14", "32", "37"]


def rows(case, plan, *columns):
    case = load_case(case)
    study = make_study(case)
    return sorted(
        to_plan(case, study, to_decision(case, study, plan))[list(columns)].itertuples(index=False, name=None)
    )


@pytest.mark.parametrize(
    "plan",
    [
        "open 7, 9, 14, 32, 37",
        "7 9 14 32 37",
        "s7, s9, s14, s32, s37",
        "S7-S9-S14-S32-S37",
        "7–9–14–32–37",
        "Open switches: {7, 9, 14, 32 and 37}.",
        "(7, 9, 14, 32, 37)",
        "$s_{7}, s_{9}, s_{14}, s_{32}, s_{37}$",
        "tie switches 7; 9; 14; 32; 37",
        "7, 9, 14, 32 and 37 are open",
        "7-8, 9-10, 14-15, 32-33, 29-25",
        "(7,8) (9,10) (14,15) (32,33) (25,29)",
        "close 33, 34, 35, 36; open 7, 9, 14, 32",
        "close 33 open 7, close 34 open 9, close 35 open 14, close 36 open 32",
        "7\n9\n14\n32\n37\n",
        "open,close\n7,33\n9,34\n14,35\n32,36\n",
        "run,open\n1,7 9 14 32 37\n",
        "7 open, 9 open, 14 open, 32 open, 33 closed, 34 closed, 35 closed, 36 closed",
        "[[7, 8], [9, 10], [14, 15], [32, 33], [25, 29]]",
        "open\n7\n9\n14\n32\n37\n",
        "switch;open\ns7;1\ns9;1\ns14;1\ns32;1\ns37;1\ns1;0\n",
        [7, 9, 14, 32, 37],
        np.array([7.0, 9, 14, 32, 37]),
        {"s7", "s9", "s14", "s32", "s37"},
        [(7, 8), (9, 10), (14, 15), (32, 33), (25, 29)],
        {"open": [7, 9, 14, 32, 37]},
        {"open": [7, 9, 14, 32], "close": [33, 34, 35, 36]},
        dict.fromkeys(OPEN, "open"),
        dict.fromkeys(OPEN, False),
        [int(str(branch) not in OPEN) for branch in range(1, 38)],
        "closed " + ", ".join(str(branch) for branch in range(1, 38) if str(branch) not in OPEN),
        pd.DataFrame({"branch": OPEN, "open": True}),
        {"from": [7, 9, 14, 32, 25], "to": [8, 10, 15, 33, 29], "closed": [0] * 5},
    ],
)
def test_open_switches(plan):
    assert {branch for branch, closed in rows("baranwu33", plan, "branch", "closed") if not closed} == set(OPEN)


@pytest.mark.parametrize(
    "plan",
    [
        "n2-6=4, n3-5=1, n4-6=2",
        "n_{2-6} = 4, n_{3–5} = 1 and n_{4,6} = 2",
        "n26=4; n35=1; n46=2",
        "x[2,6]=4, x[3,5]=1, x[14]=2",
        "[2,6]: 4, [3,5]: 1, [4,6]: 2",
        "[[2, 6, 4], [3, 5, 1], [4, 6, 2]]",
        "(2-6)x4, (3-5), (4-6) x 2",
        "from,to,n,cost\n2,6,4,120\n3,5,1,20\n4,6,2,60\n",
        "n(2,6)=4, n(3,5)=1, n(4,6)=2",
        "n2-6=4 n3-5=1 n4-6=2",
        "2-6 (4), 3-5 (1), 6-4 (2)",
        "4 x 2-6, 3-5, 2×4-6",
        "2-6 x4, 3-5 x1, 4-6 x2",
        "2 - 6: 4 circuits\n3 - 5: 1 circuit\n4 - 6: 2 circuits",
        "2-6, 2-6, 2-6, 2-6, 3-5, 4-6, 4-6",
        "9=4, 11=1, 14=2",
        "2,6,4\n3,5,1\n4,6,2\n",
        "2 6 4; 3 5 1; 4 6 2",
        "from\tto\tn\n2\t6\t4\n3\t5\t1\n4\t6\t2\n",
        [(2, 6, 4), (3, 5, 1), (4, 6, 2)],
        [((2, 6), 4), ((3, 5), 1), ((4, 6), 2)],
        [("2-6", 4), ("3-5", 1), ("4-6", 2)],
        {(2, 6): 4, (3, 5): 1, (4, 6): 2},
        {"2-6": 4, "n3-5": 1, 14: 2},
        pd.Series({"9": 4, "11": 1, "14": 2}),
        [{"from": 2, "to": 6, "n": 4}, {"from": 3, "to": 5, "n": 1}, {"from": 4, "to": 6, "n": 2}],
        [0, 0, 0, 0, 0, 0, 0, 0, 4, 0, 1, 0, 0, 2, 0],
    ],
)
def test_new_circuits(plan):
    assert rows("garver6", plan, "corridor", "new_circuits") == [("11", 1), ("14", 2), ("9", 4)]


@pytest.mark.parametrize(
    "plan",
    [
        "4: 1200 kvar, 5: 1200 kvar, 9: 300 kvar",
        "bus 4 = 1,200 kVAr; bus 5 = 1.2 Mvar; bus 9 = 1 unit",
        "1200 kvar at bus 4, 4 x 300 kvar at bus 5 and 300 kvar at 9",
        "4 (1200), 5 (1200), 9 (300)",
        "Q4=1200, Q5=1200, Q9=300",
        "1,200 kVAr at bus 4, 1,200 kVAr at bus 5, 300 kVAr at bus 9",
        "4,1200\n5,1200\n9,300",
        "bus;Mvar\n4;1,2\n5;1,2\n9;0,3\n",
        "bus,units\n4,4\n5,4\n9,1\n",
        {4: 4, 5: 4, 9: 1},
        [(4, 1200), (5, 1200), (9, 300)],
    ],
)
def test_banks(plan):
    assert rows("grainger9", plan, "bus", "kind", "units") == [("4", "fixed", 4), ("5", "fixed", 4), ("9", "fixed", 1)]


@pytest.mark.parametrize(
    "plan",
    [
        "5: 14MVA, 46: 5MVA; open 4; transformer 1: 31.5 MVA",
        "upgrade 1-6 with 14 MVA, build 34-38 (5 mva), open 4, add transformer at 1: 31.5",
        "upgrade 1-6 14MVA, build 34-38 5 MVA; open 4; substation 1: 31.5",
        {5: 14, (34, 38): "5 MVA", "open": [4], "transformer 1": 31.5},
        "asset,id,choice,closed\nbranch,5,14 MVA,\nbranch,34-38,5 MVA,\nbranch,4,,0\ntransformer,1,31.5 MVA,\n",
    ],
)
def test_works(plan):
    found = rows("city43", plan, "asset", "id", "choice")
    assert found == [
        ("branch", "4", ""),
        ("branch", "46", "5MVA"),
        ("branch", "5", "14MVA"),
        ("transformer", "1", "31.5"),
    ]


@pytest.mark.parametrize(
    "plan", ["N2: 160 kVA in year 1, 500 kVA in year 12", "N2: 160 (1-11), 0.5 MVA (12-30)", {"N2": {1: 160, 12: 500}}]
)
def test_purchases(plan):
    assert rows("greek16", plan, "substation", "year", "size_kva") == [("N2", 1, 160), ("N2", 12, 500)]


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("baranwu33_bus_pairs.csv", 139.551),
        ("baranwu33_sentence.txt", 139.551),
        ("garver6_equations.txt", 200),
        ("garver6_pairs.csv", 200),
        ("grainger9_kvar.csv", 309_573.89),
    ],
)
def test_files_as_people_type_them(name, objective, inputs):
    case = name.partition("_")[0]
    for plan in (inputs / "plans" / name, load_plan(inputs / "plans" / name, case)):
        evaluation = evaluate(case, plan)
        assert evaluation.feasible and evaluation.objective == pytest.approx(objective, abs=0.005)


@pytest.mark.parametrize(
    ("case", "plan", "reason"),
    [
        ("garver6", "2, 6, 4", "may be three corridors"),
        ("garver6", "2,6=4; 3,5=1", "a corridor or a bus"),
        ("garver6", "2,6\n3,5", "a corridor or a bus"),
        ("garver6", "method,from,to,n\nga,2,6,4\naco,4,6,2\n", "call it run"),
        ("city43", "branch,conductor,action\n46,5MVA,build\n9,,open\n", "not clear what this column means"),
        ("baranwu33", {"open": (7, 8)}, "may be two branches"),
        ("baranwu33", "(33,7), (35,9)", "no branch joins"),
        ("baranwu33", "7, 33 closed", "not clear which branches are closed"),
        ("baranwu33", "branch,closed,open\n7,1,1\n", "contradicts"),
        ("grainger9", "bus,units,kvar\n4,2,300\n", "contradicts"),
        ("greek16", "N2: 160 (1-20), 500 (12-30)", "until year 11, not 20"),
        ("garver6", "n2-7=1", "neither a corridor"),
        ("garver6", "n2-6=1, n6-2=2", "named twice"),
        ("garver6", "n2-6=1.5", "must be a whole number"),
        ("garver6", "corridor,cost\n9,4\n", "new_circuits"),
        ("baranwu33", "(7, 8)", "may be two branches"),
        ("baranwu33", "open 7, 7", "named twice"),
        ("baranwu33", "open 7, 99", "'99' is neither"),
        ("baranwu33", "branch\n7\n9\n", "closed"),
        ("baranwu33", "my_plan", "no such file"),
        ("baranwu33", "open", "names no"),
        ("grainger9", "4: 1000 kvar", "no whole number of units of 300 kvar"),
        ("grainger9", "4: 300/600 kvar", "one for each of the levels"),
        ("city43", "5, 6", "neither a conductor nor"),
        ("city43", "5: 15 MVA", "not in the case's conductors"),
        ("greek16", "N2: 500", "size and year"),
    ],
)
def test_what_is_unclear_is_refused_with_an_example_that_reads(case, plan, reason):
    with pytest.raises(InputError, match=reason) as caught:
        load_plan(plan, case)
    assert len(load_plan(str(caught.value).partition("such as: ")[2], case))


def test_a_switched_bank_may_name_its_levels():
    expected = rows("grainger9", "4: 600/300/0 kvar", "level", "units")
    assert rows("grainger9", {4: {"low": 0, "mid": 300, "peak": 600}}, "level", "units") == expected
    assert rows("grainger9", "bus,kvar,load_level\n4,600,peak\n4,300,mid\n4,0,low\n", "level", "units") == expected


def test_sizes_that_fit_both_units_are_refused():
    with pytest.raises(InputError, match="in kvar or in units"):
        load_plan("4: 10", load_case("grainger9", unit_kvar=5, max_units=12))


def test_a_path_that_exists_wins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "9=1").write_text("n4-6=2")
    assert rows("garver6", "9=1", "corridor") == [("14",)]


def test_the_reading_is_said():
    case = load_case("garver6")
    assert "the column n as new_circuits" in read_plan(case, make_study(case), "from,to,n\n2,6,4\n").how


AWKWARD = [
    "a b",
    "open",
    "1-2",
    "x,y",
    'say "no"',
    "Süd",
    "s7",
    "7",
    "07",
    "1.5",
    "and",
    "(3)",
    "a:b=c",
    "#1",
    "n12",
    "bus 4",
    "0",
]


def with_awkward_ids(case, rng):
    tables = dict(case.tables)
    for name in {"corridors", "branches"} & set(tables) | ({"substations"} if case.problem == "transformer" else set()):
        ids = [*rng.permutation(AWKWARD).tolist(), *(f"k{i}" for i in range(len(tables[name])))]
        tables[name] = tables[name].set_axis(pd.Index(ids[: len(tables[name])], name=tables[name].index.name))
    if case.problem == "capacitor":
        names = dict(zip(case.buses.index, rng.permutation(AWKWARD).tolist(), strict=False))
        tables["buses"] = case.buses.rename(index=names)
        tables["branches"] = tables["branches"].assign(
            **{end: case.branches[end].map(names).to_numpy() for end in ("from_bus", "to_bus")}
        )
    return case.replace(**{name: table for name, table in tables.items() if table is not case.tables[name]})


def random_decision(problem, study, rng):
    some = lambda count: rng.random(count) < rng.choice([0, 0.1, 0.5])  # noqa: E731
    if problem == "transmission":
        return some(len(study.cost)) * rng.integers(1, 5, len(study.cost))
    if problem == "reconfiguration":
        return 1 - some(len(study.feeder.closed))
    if problem == "capacitor":
        kind = some(len(study.candidate)) * rng.integers(1, 3, len(study.candidate))
        units = rng.integers(1, 4, (len(kind), len(study.level_ids)))
        return np.c_[kind, np.where(kind[:, None] == 1, units[:, :1], units) * (kind[:, None] > 0)]
    if problem == "transformer":
        empty = study.no_purchases()
        return np.where(
            some(empty.size).reshape(empty.shape), rng.integers(len(study.size_kva), size=empty.shape), empty
        )
    count = len(study.is_route)
    choice = some(count) * rng.integers(1, len(study.conductor_ids) + 1, count)
    choice[np.array(["", *study.conductor_ids])[choice] == np.array(study.existing_conductor)] = 0
    return study.join(study.feeder.closed ^ some(count), choice, rng.integers(0, 3, len(study.unit_mva)))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", ["garver6", "baranwu33", "grainger9", "city43", "greek16"])
def test_any_plan_comes_back_from_its_short_form(name, seed):
    rng, case = np.random.default_rng(seed), load_case(name)
    case = with_awkward_ids(case, rng) if seed % 2 else case
    study = make_study(case)
    decision = random_decision(case.problem, study, rng)
    assert np.array_equal(to_decision(case, study, short_form(case, to_plan(case, study, decision))), decision)
    to_decision(case, study, FORMATS[case.problem].notation.example(study))


@pytest.mark.parametrize("name", ["garver6", "baranwu33", "grainger9", "city43", "greek16"])
def test_any_text_gives_a_plan_or_an_input_error(name):
    rng, case = np.random.default_rng(1), load_case(name)
    study = make_study(case)
    words = [
        *[
            "1",
            "2",
            "4",
            "6",
            "300",
            "1e999",
            "99999999999999999999",
            "²",
            "n2-6",
            "N2",
            "open",
            "close",
            "kvar",
            "MVA",
            "transformer",
            "year",
            "x",
        ],
        *"\n ,;:=()-/@\"'{}_\ue000",
    ]
    refused = 0
    for _ in range(300):
        try:
            to_decision(case, study, rng.choice([" ", ""]).join(rng.choice(words, rng.integers(1, 9))))
        except InputError:
            refused += 1
    assert refused > 100
