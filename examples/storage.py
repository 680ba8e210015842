"""Storage: a battery that charges by night may stand in for a circuit that only the peak needs."""

import pandas as pd
import pyomo.environ as pyo
from gridbound import load_case, solve

BUSES, MOST_MW, COST_PER_MW, EFFICIENCY = ["2", "5"], 100, 0.25, 0.85
DAY = pd.DataFrame({"scenario": ["night", "peak"], "hours": [20 * 365, 4 * 365], "scale": [0.6, 1.0]})


def storage(model, case):
    hours = case.scenarios["hours"]
    model.battery_mw = pyo.Var(BUSES, bounds=(0, MOST_MW))
    model.charge_mw = pyo.Var(BUSES, model.scenarios, bounds=(0, MOST_MW))
    model.discharge_mw = pyo.Var(BUSES, model.scenarios, bounds=(0, MOST_MW))
    model.converter = pyo.Constraint(
        BUSES, model.scenarios, rule=lambda m, i, s: m.charge_mw[i, s] + m.discharge_mw[i, s] <= m.battery_mw[i]
    )
    model.cycle = pyo.Constraint(
        BUSES,
        rule=lambda m, i: (
            sum(h * (EFFICIENCY * m.charge_mw[i, s] - m.discharge_mw[i, s]) for s, h in hours.items()) == 0
        ),
    )
    for bus, scenario in model.charge_mw:
        given_mw = model.discharge_mw[bus, scenario] - model.charge_mw[bus, scenario]
        model.at_scenario[scenario].injection_mw[bus].expr += given_mw
    model.total_cost.expr += COST_PER_MW * sum(model.battery_mw.values())


if __name__ == "__main__":
    case = load_case("garver6", dispatch="redispatch").replace(scenarios=DAY)
    plain, result = solve(case), solve(case, extend=storage)
    print(f"{result.status}: {result.objective:.2f} with batteries, against {plain.objective:.2f} without")
    print(result.short_form, result.variables["battery_mw"].round(1).to_dict())
