"""Generator siting: where on the 33-bus feeder, as it is switched today, does one generator save the most loss?"""

import pyomo.environ as pyo
from gridbound.data import load_case
from gridbound.hybrid import solve

LARGEST_KW = 3000

case = load_case("baranwu33")
case.branches["switchable"] = 0


def siting(model, case):
    model.site = pyo.Var(model.buses, domain=pyo.Binary)
    model.output_kw = pyo.Var(model.buses, bounds=(0, LARGEST_KW))
    model.sized = pyo.Constraint(model.buses, rule=lambda m, bus: m.output_kw[bus] <= LARGEST_KW * m.site[bus])
    model.one_site = pyo.Constraint(expr=sum(model.site.values()) == 1)
    for bus in model.buses:
        model.injection_kw[bus].expr += model.output_kw[bus]


if __name__ == "__main__":
    result = solve(case, extend=siting)
    bus = result.variables["site"].idxmax()
    print(f"{result.status}: {result.variables['output_kw'][bus]:,.0f} kW at bus {bus}")
    print(f"The loss falls from {result.facts['loss_before_kw']:.2f} kW to {result.objective:.2f} kW")
