"""A cap on the emissions of 2040, and the carbon price that would have the same effect."""

import pyomo.environ as pyo
from gridbound import solve

TONNES_PER_MWH = {"gas": 0.4, "coal": 0.9, "hydro": 0.0}
CAP_TONNES = 500_000


def emissions_cap(model, case):
    tonnes = sum(
        hours * rate * model.at_stage["2040"].at_scenario[scenario].output[generator]
        for scenario, hours in case.scenarios["hours"].items()
        for generator, rate in TONNES_PER_MWH.items()
    )
    model.emissions = pyo.Constraint(expr=tonnes <= CAP_TONNES, doc="The tonnes of CO2 in 2040 stay under the cap")


if __name__ == "__main__":
    result = solve("garver6_stages", extend=emissions_cap)
    print(f"{result.status}: {result.objective:,.0f} kUSD, with {result.short_form}")
    print(f"One more tonne a year would save {-1000 * result.duals['emissions']:.2f} USD")
    print(result.tables["buses"][["bus", "price_per_mwh"]].to_string(index=False))
