"""Generation cost added to transmission: more circuits pay when they bring cheap power to the load."""

from gridbound.data import load_case
from gridbound.hybrid import solve

case = load_case("garver6", dispatch="redispatch")
# A column of your own, here in kUSD for each MW over the life of the plan. It could stand in buses.csv as well.
case.buses["cost_per_mw"] = {"1": 1.0, "2": 0.0, "3": 0.9, "4": 0.0, "5": 0.0, "6": 0.3}


def generation_cost(model, case):
    model.total_cost.expr += sum(price * model.generation[bus] for bus, price in case.buses["cost_per_mw"].items())


result = solve(case, extend=generation_cost)
print(f"Circuits alone: {solve(case).objective:g}")
print(f"With generation: {result.status}, {result.objective:g}")
print(f"Of which circuits {result.costs['new_circuits']:g} and generation {result.costs['extension']:g}")
print(result.changes.to_string(index=False))
