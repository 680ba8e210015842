"""Solve bundled cases with many random scenarios under a time limit, and print a Markdown table."""

import argparse
import os
import time

import numpy as np
import pandas as pd
from gridbound import Case, load_case, solve

STUDIES = {
    "`garver6` security=n-1": ("garver6", {"security": "n-1"}, 1),
    "`garver6` security=n-1 dispatch=redispatch": ("garver6", {"security": "n-1", "dispatch": "redispatch"}, 1),
    "`garver6_stages`": ("garver6_stages", {}, 1),
    "`solar9`": ("solar9", {}, 1),
    "`baranwu33`": ("baranwu33", {}, 1),
    "`city43`": ("city43", {}, 1),
    "`garver6_stages` over 50 stages": ("garver6_stages", {}, 50),
    "`solar9` over 50 stages": ("solar9", {}, 50),
}


def with_scenarios(case: Case, count: int, stages: int, rng: np.random.Generator) -> Case:
    """Each scenario has from half to all of the load of one of the case's own."""
    own = case.tables.get("scenarios", pd.DataFrame())
    own = own if len(own) else pd.DataFrame({"scale": [1.0], "generation_scale": 1.0})
    drawn = own[["scale", "generation_scale"]].sample(count, replace=True, random_state=rng).reset_index(drop=True)
    drawn["scale"] *= rng.uniform(0.5, 1, count)
    case = case.replace(scenarios=drawn.assign(scenario=range(count), hours=8760 / count))
    if stages == 1:
        return case
    years = np.arange(stages)
    growth = {"stage": 2030 + years, "scale": np.linspace(0.6, 1, stages), "cost_factor": 0.95**years}
    return case.replace(stages=pd.DataFrame(growth))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=1000)
    parser.add_argument("--time-limit", type=float, default=10.0)
    arguments = parser.parse_args()
    os.environ["GRIDBOUND_COMPILE"] = "here"
    print("| Case | Status | Gap | Seconds |\n|---|---|--:|--:|")
    for label, (name, settings, stages) in STUDIES.items():
        solve(name, time_limit=5)  # which loads the compiled loops
        case = with_scenarios(load_case(name, **settings), arguments.scenarios, stages, np.random.default_rng(0))
        began = time.perf_counter()
        result = solve(case, time_limit=arguments.time_limit)
        gap = "" if result.gap is None else f"{100 * result.gap:.2f} %"
        print(f"| {label} | {result.status} | {gap} | {time.perf_counter() - began:.1f} |", flush=True)


if __name__ == "__main__":
    main()
