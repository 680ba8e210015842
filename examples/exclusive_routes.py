"""Two routes that exclude each other: corridors 9 and 14 need the same right of way."""

import pyomo.environ as pyo
from gridbound.hybrid import solve


def one_route_only(model, case):
    # build[c, 1] is 1 if corridor c gets any new circuit.
    model.one_route_only = pyo.Constraint(expr=model.build["9", 1] + model.build["14", 1] <= 1)


if __name__ == "__main__":
    result = solve("garver6", extend=one_route_only)
    print(result.status, result.objective)
    print(result.changes.to_string(index=False))
