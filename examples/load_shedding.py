"""Load shedding: at what price of lost load does each circuit of Garver's system pay?"""

import pyomo.environ as pyo
from gridbound.data import load_case
from gridbound.hybrid import solve

case = load_case("garver6", dispatch="redispatch")


def shedding_at(price_per_mw):
    def shedding(model, case):
        model.shed = pyo.Var(model.buses, bounds=lambda m, bus: (0, case.buses["demand_mw"][bus]))
        for bus in model.buses:
            model.injection_mw[bus].expr += model.shed[bus]
        model.total_cost.expr += price_per_mw * sum(model.shed.values())

    return shedding


results = {price: solve(case, extend=shedding_at(price)) for price in (0.1, 0.3, 1.0)}

for price, result in results.items():
    circuits, shed_mw = result.facts["new_circuits"], result.variables["shed"].sum()
    print(f"At {price} a MW: {result.status}, {result.objective:g}, with {circuits} circuits and {shed_mw:g} MW shed")
