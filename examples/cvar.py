"""Risk: add the conditional value at risk (Rockafellar and Uryasev, 2000) of the last stage's hourly cost."""

import pyomo.environ as pyo
from gridbound import solve

TAIL, PRICE = 0.25, 40_000  # the dearest quarter of the hours, and what its mean cost counts for


def cvar(model, case):
    share, states = case.scenarios["hours"] / case.scenarios["hours"].sum(), model.at_stage["2040"].at_scenario
    model.value_at_risk = pyo.Var()
    model.beyond = pyo.Var(model.scenarios, domain=pyo.NonNegativeReals)
    model.tail = pyo.Constraint(
        model.scenarios, rule=lambda m, s: m.beyond[s] >= states[s].hourly_cost - m.value_at_risk
    )
    model.cvar = pyo.Expression(expr=model.value_at_risk + sum(share[s] * model.beyond[s] for s in share.index) / TAIL)
    model.total_cost.expr += PRICE * model.cvar


if __name__ == "__main__":
    plain, result = solve("garver6_stages"), solve("garver6_stages", extend=cvar)
    print(f"On average: {plain.short_form}")
    print(f"With the risk, {result.status}: {result.short_form}")
    print(f"The dearest hours then cost {pyo.value(result.model.cvar):.2f} kUSD each")
