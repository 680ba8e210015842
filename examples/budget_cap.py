"""A budget cap: the best capacitor plan when only half the usual outlay is at hand."""

import pyomo.environ as pyo
from gridbound.hybrid import solve

free = solve("grainger9")
budget = free.costs["banks"] / 2


def budget_cap(model, case):
    bank_cost, unit_cost = case.settings["bank_cost"], case.settings["unit_cost"]
    outlay = sum(bank_cost * model.fixed_bank[bus] + unit_cost * model.fixed_units[bus] for bus in model.sites)
    model.budget_cap = pyo.Constraint(expr=outlay <= budget)


capped = solve("grainger9", extend=budget_cap)

for name, result in (("No cap", free), (f"Cap of {budget:,.0f}", capped)):
    print(f"{name}: {result.status}, {result.objective:,.2f} in all, {result.costs['banks']:,.2f} on banks")
print(capped.changes.to_string(index=False))
