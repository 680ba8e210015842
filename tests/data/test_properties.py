"""Seeded properties: any input gives a case or an input error, and what is written reads back."""

import random

import numpy as np
import pandas as pd
import pytest
from gridbound.data import InputError, load_case, load_plan, save_case, save_plan
from gridbound.data.loading import make_study
from gridbound.data.plans import to_decision, to_plan
from support.data_samples import SAMPLES, write_sample

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning", "error::RuntimeWarning")

ODD_CELLS = [
    "",
    "0",
    "1",
    "-1",
    "2.5",
    "1e12",
    "1e-300",
    "1e999",
    "nan",
    "inf",
    "9" * 400,
    "x",
    '"',
    "1,5",
    "Süd",
    "007",
]
ODD_CELLS += [
    "=",
    "#",
    "\n",
    "\t",
    ";",
    "%",
    "5%",
    "[1]",
    "{a=1}",
    "true",
    "2024-01-02",
    "thin",
    "fixed",
    "\u2028",
    "٣",
]
ID_LETTERS = "019aZ ,;|\"'=+-@#.\\<&_üß南😀"


def mutated(text, chance):
    kind = chance.randrange(10)
    if kind < 7:
        mark = "," if "," in text else " = "
        rows = [line.split(mark) for line in text.splitlines()]
        for _ in range(chance.choice([1, 1, 2])):
            row = chance.choice(rows)
            row[chance.randrange(len(row))] = chance.choice(ODD_CELLS)
        return "\n".join(mark.join(row) for row in rows)
    if kind == 7:
        lines = text.splitlines()
        return "\n".join(chance.choices(lines, k=chance.randrange(len(lines) + 2)))
    content = text.encode(chance.choice(["utf-8", "utf-8", "utf-16"]))
    cut = chance.randrange(len(content))
    return content[:cut] + chance.randbytes(chance.randrange(4)) + content[cut + chance.randrange(40) :]


@pytest.mark.parametrize("problem", SAMPLES)
@pytest.mark.parametrize("trials", [60, pytest.param(1000, marks=pytest.mark.slow)])
def test_any_input_gives_a_case_or_a_located_error(tmp_path, problem, trials):
    chance = random.Random(problem)
    refused = 0
    for _ in range(trials):
        name = chance.choice(list(SAMPLES[problem]))
        write_sample(tmp_path, problem, **{name.split(".")[0]: mutated(SAMPLES[problem][name], chance)})
        try:
            case = load_case(tmp_path)
            load_plan(tmp_path, case)
        except InputError as error:
            assert error.faults and all(fault.file.startswith(str(tmp_path)) for fault in error.faults)
            refused += 1
        else:
            assert case.replace().digest() == case.digest()
    assert 0 < refused < trials


def random_ids(chance, count):
    ids = set()
    while len(ids) < count:
        ids.add("".join(chance.choices(ID_LETTERS, k=chance.randint(1, 5))).strip() or "a")
    return sorted(ids)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("seed", range(10))
def test_write_then_read_is_the_identity(tmp_path, seed, suffix):
    chance, numbers = random.Random(seed), np.random.default_rng(seed)
    bus_ids, corridor_ids = random_ids(chance, 31), random_ids(chance, 30)
    buses = pd.DataFrame({"bus": bus_ids, "demand_mw": numbers.normal(size=31).round(3), "gen_max_mw": 1 / 3})
    buses["remark"] = random_ids(chance, 31)
    corridors = pd.DataFrame({"corridor": corridor_ids, "from_bus": bus_ids[1:], "to_bus": bus_ids[:-1]}).assign(
        reactance_pu=10 ** numbers.uniform(-8, 3, 30),
        capacity_mw=np.where(numbers.random(30) < 0.3, np.nan, 1000 * numbers.random(30)),
        cost=10 ** numbers.uniform(-20, 12, 30),
        existing=1,
        max_new=3,
    )
    case = load_case("garver6", buses=buses, corridors=corridors, dispatch="redispatch", currency=corridor_ids[seed])
    target = tmp_path / f"case{suffix.removesuffix('.csv')}"
    save_case(case, target)
    again = load_case(target)
    assert again.digest() == case.digest()
    assert list(again.buses.index) == bus_ids and again.corridors.cost.tolist() == corridors.cost.tolist()

    study, decision = make_study(case), numbers.integers(0, 3, 30)
    save_plan(to_plan(case, study, decision), tmp_path / f"plan{suffix}")
    assert to_decision(again, study, tmp_path / f"plan{suffix}").tolist() == decision.tolist()
