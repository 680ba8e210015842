"""A limit on switching operations: the crew has time to close one switch and open another."""

import pyomo.environ as pyo
from gridbound.hybrid import solve

MOST_OPERATIONS = 2


def switching_limit(model, case):
    operations = sum(
        1 - model.closed[branch] if was_closed else model.closed[branch]
        for branch, was_closed in case.branches["closed"].items()
    )
    model.switching_limit = pyo.Constraint(expr=operations <= MOST_OPERATIONS)


if __name__ == "__main__":
    result = solve("baranwu33", extend=switching_limit)
    print(f"{result.status}: from {result.facts['loss_before_kw']:.3f} kW to {result.objective:.3f} kW")
    print(result.changes.to_string(index=False))
