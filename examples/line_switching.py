"""Line switching: take a weak corridor out of service, so that it no longer draws power that it cannot carry.

That edits the voltage law, so the model alone can judge.
"""

import pandas as pd
import pyomo.environ as pyo
from gridbound import make_case, solve


def line_switching(model, case):
    corridors = case.corridors
    existing = list(corridors.index[corridors["existing"] > 0])
    # No angle passes that of all corridors in a row, each at its rating.
    most_angle = (corridors["capacity_mw"] * corridors["reactance_pu"]).sum()
    model.opened = pyo.Var(existing, domain=pyo.Binary)
    model.switched_law = pyo.ConstraintList()
    for c, line in corridors.loc[existing].iterrows():
        model.voltage_law[c].deactivate()
        slip = (
            line["reactance_pu"] * model.circuit_flow[c] - model.angle[line["from_bus"]] + model.angle[line["to_bus"]]
        )
        for sign in (1, -1):
            model.switched_law.add(sign * slip <= most_angle * model.opened[c])
            model.switched_law.add(sign * model.circuit_flow[c] <= line["capacity_mw"] * (1 - model.opened[c]))
    model.total_cost.expr += 0.1 * sum(model.opened.values())


if __name__ == "__main__":
    buses = pd.DataFrame({"bus": ["plant", "hub", "town"], "demand_mw": [0, 0, 150], "gen_max_mw": [200, 0, 0]})
    lines = pd.DataFrame(
        [("weak", "plant", "town", 0.1, 50), ("north", "plant", "hub", 0.1, 200), ("south", "hub", "town", 0.1, 200)],
        columns=["corridor", "from_bus", "to_bus", "reactance_pu", "capacity_mw"],
    )
    case = make_case("transmission", buses=buses, corridors=lines.assign(cost=20, existing=1, max_new=3))
    plain, result = solve(case), solve(case, extend=line_switching, judge="model")
    print(f"Without switching: {plain.short_form}, for {plain.objective:g}")
    print(f"With it, {result.status}: open {result.variables['opened'].idxmax()}, for {result.objective:g}")
