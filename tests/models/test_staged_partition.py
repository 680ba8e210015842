"""The partition over stages by itself, against trying every plan. In a whole solve the stages' bounds often do."""

import pytest
from gridbound.hybrid import solve
from judges import active_feeders, write_case

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")

NOT_PLAIN = ("shunt_kw", "shunt_kvar", "charging_us", "ratio", "live_end", "voltage_min_pu")


def plain_case(seed):
    """With no element that the partition leaves to the arc model, and at least one stage that has a factor."""
    settings, tables = active_feeders.random_expansion(seed, staged=True)
    tables["stages"][0]["cost_factor"] *= 1.1
    tables.pop("bus_values", None)
    del tables.get("scenarios", [])[1:]
    for row in (*tables["buses"], *tables["branches"]):
        row |= dict.fromkeys(row.keys() & NOT_PLAIN)
    for row in tables["conductors"]:
        row["charging_us_per_km"] = 0.0
    return settings, tables


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(s, marks=pytest.mark.slow) for s in range(8, 120))])
def test_the_partition_over_stages_proves_the_optimum(seed, tmp_path):
    settings, tables = plain_case(seed)
    optimum = active_feeders.expansion_optimum(settings, tables)
    case = write_case(tmp_path, settings, **tables)
    result = solve(case, "exact", gap=1e-6, threads=1, options={"route": "staged_partition"})
    if optimum is None:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-6, abs=1e-9))
