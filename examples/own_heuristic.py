"""Checking your own heuristic: verify its plan, start the exact model from it, and compare it with the ant colony."""

import numpy as np
import pandas as pd
from gridbound.data import load_case
from gridbound.hybrid import compare, solve, verify
from gridbound.physics import evaluate


def prune(case, seed):
    """Build everything, then take circuits away in a random order for as long as the plan stays feasible."""
    plan = pd.DataFrame({"corridor": case.corridors.index, "new_circuits": case.corridors["max_new"].to_numpy()})
    for row in np.random.default_rng(seed).permutation(len(plan)):
        while plan.loc[row, "new_circuits"] > 0:
            plan.loc[row, "new_circuits"] -= 1
            if not evaluate(case, plan).feasible:
                plan.loc[row, "new_circuits"] += 1
                break
    return plan


case = load_case("garver6")

check = verify(case, prune(case, seed=0))
print(f"Verdict: {check.verdict}, {check.objective:g} against {check.best_objective:g}")

result = solve(case, heuristic=prune)
print(f"As a start: {result.status}, {result.objective:g}")

print(compare(case, [prune, "aco"], trials=2, jobs=1).summary[["method", "best", "mean", "worst", "hit_rate"]])
