"""Cases from DataFrames alone."""

import pandas as pd
import pytest
from gridbound import InputError, load_case, make_case, save_case, solve
from gridbound.data.problems.format import FORMAT_VERSION

BUSES = pd.DataFrame({"bus": ["plant", "town"], "demand_mw": [0, 150], "gen_max_mw": [200, 0]})
LINE = {"from_bus": "plant", "to_bus": "town", "reactance_pu": 0.1, "capacity_mw": 100, "cost": 30}
CORRIDORS = pd.DataFrame([LINE | {"existing": 1, "max_new": 3}])


def test_settings_and_tables_are_honoured(tmp_path):
    scenarios = pd.DataFrame({"scenario": ["usual", "rare"], "hours": [8700, 60], "scale": [0.5, 1]})
    tables = {"buses": BUSES, "corridors": CORRIDORS, "scenarios": scenarios}
    case = make_case("transmission", name="town", security="n-1", currency="EUR", **tables)
    assert (case.name, case.currency, case.format, case.source) == ("town", "EUR", FORMAT_VERSION, None)
    assert solve(case, threads=1).objective == 60
    save_case(case, tmp_path / "town")
    assert load_case(tmp_path / "town").digest() == case.digest()


@pytest.mark.parametrize("name", ["garver6_stages", "baranwu33", "grainger9", "solar9", "greek16"])
def test_a_case_is_made_again_from_its_parts(name):
    case = load_case(name, format=FORMAT_VERSION)
    assert make_case(case.problem, currency=case.currency, **case.settings, **case.tables).digest() == case.digest()


def test_the_case_shares_no_table_with_the_caller():
    buses = BUSES.copy()
    case = make_case("transmission", buses=buses, corridors=CORRIDORS)
    buses.loc[1, "demand_mw"] = 0
    assert case.buses["demand_mw"].tolist() == [0, 150]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": "transmision"}, "'transmision' is not a choice; write one of"),
        ({"corridors": None}, "table corridors: this table is missing; add it, with the columns from_bus"),
        ({"scenario": BUSES}, "no table called 'scenario' .did you mean 'scenarios'"),
        ({"branches": CORRIDORS}, "a transmission case has no table branches"),
        ({"securty": "n-1"}, "'securty' is not a key of a transmission case .did you mean 'security'"),
        ({"buses": BUSES.to_dict()}, "table buses: a DataFrame is needed, not a dict"),
        ({"buses": BUSES[:1]}, "table corridors, row 1, column to_bus: 'town' is not in the buses table"),
    ],
)
def test_a_fault_is_named(change, message):
    with pytest.raises(InputError, match=message):
        make_case(**{"problem": "transmission", "buses": BUSES, "corridors": CORRIDORS} | change)
