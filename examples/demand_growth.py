"""A sweep over demand growth: what each step costs, and where the generation runs out."""

from gridbound.data import load_case
from gridbound.hybrid import solve

today = load_case("garver6", dispatch="redispatch")

for growth in (0.0, 0.1, 0.2, 0.3, 0.4, 0.5):
    case = today.replace(buses=today.buses.assign(demand_mw=today.buses["demand_mw"] * (1 + growth)))
    result = solve(case)
    if result.plan is None:
        print(f"{growth:4.0%}: {result.status}. {' '.join(result.reasons)}")
    else:
        circuits = ", ".join(f"{row.new_circuits} on {row.from_bus}-{row.to_bus}" for row in result.plan.itertuples())
        print(f"{growth:4.0%}: {result.status}, {result.objective:g} {case.currency}: {circuits}")
