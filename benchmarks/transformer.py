"""Print the table of timings in docs/transformer.md: `python benchmarks/transformer.py`."""

import resource
import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
from gridbound.data import Case, load_case
from gridbound.hybrid import solve

SEEDS = 10


def fleet(count: int, in_service: float) -> Case:
    """Distinct substations on the paper's catalog and profiles. The share `in_service` has a unit already."""
    rng, greek = np.random.default_rng(0), load_case("greek16")
    peak_kva, sizes_kva = rng.uniform(60, 190, count), greek.catalog["size_kva"].to_numpy()
    has_unit = rng.random(count) < in_service
    substations = pd.DataFrame(
        {
            "substation": [f"S{number}" for number in range(count)],
            "profile": rng.choice(["domestic", "tourist", "industrial"], count),
            "peak_kva": peak_kva,
            "growth": rng.uniform(0.02, 0.045, count),
            "existing_kva": np.where(has_unit, sizes_kva[np.searchsorted(sizes_kva, peak_kva)], np.nan),
            "existing_age_years": np.where(has_unit, rng.integers(0, 25, count), np.nan),
        }
    )
    return greek.replace(substations=substations)


def under_budgets(case: Case, first_share: float, later_share: float) -> Case:
    """Budgets for year 1 and for each later year, as shares of all that the optimum without budgets spends."""
    spent = solve(case, threads=1).changes["price"].sum()
    budget = spent * np.array([first_share, *[later_share] * 29])
    return case.replace(budget=pd.DataFrame({"year": range(1, 31), "budget": budget}))


def runs() -> Iterator[tuple[str, Case, str, float, int]]:
    """Each row's title, case, method, gap and number of seeds."""
    greek = load_case("greek16")
    all_sizes = greek.replace(substations=greek.substations.drop(columns="sizes"))
    for title, case in (("`greek16`", greek), ("`greek16`, all sizes", all_sizes)):
        for method, seeds in (("hybrid", 1), ("exact", 1), ("aco", SEEDS), ("sa", SEEDS)):
            yield title, case, method, 1e-4, seeds
    large = fleet(5000, in_service=0.5)
    for method in ("hybrid", "exact"):
        yield "5,000 substations", large, method, 1e-4, 1
    for title, case in (
        ("200 new, budgets", under_budgets(fleet(200, in_service=0.0), 0.85, 0.02)),
        ("200 in service, budgets", under_budgets(fleet(200, in_service=1.0), 0.07, 0.07)),
    ):
        for method in ("hybrid", "aco", "sa"):
            yield title, case, method, 1e-3, 1


def peak_memory_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    for method in ("hybrid", "sa"):  # compile the kernels, or load them from the cache
        solve("greek16", method, threads=1)
    print("| Case | Method | Status | Cost (EUR) | Gap | Seeds at that cost | Seconds |\n|---|---|---|--:|--:|--:|--:|")
    for title, case, method, gap, seeds in runs():
        began, limit_s = time.perf_counter(), 30 if method in ("hybrid", "exact") else 10
        results = [solve(case, method, gap=gap, seed=seed, threads=1, time_limit=limit_s) for seed in range(seeds)]
        seconds = (time.perf_counter() - began) / seeds
        best = min(results, key=lambda result: np.inf if result.objective is None else result.objective)
        costs = [f"{result.objective:,.2f}" if result.objective is not None else "" for result in results]
        cost, gap_text = costs[results.index(best)], "" if best.gap is None else f"{100 * best.gap:.3f} %"
        hits = f"{costs.count(cost)} of {seeds}" if seeds > 1 else ""
        print(f"| {title} | `{method}` | {best.status} | {cost} | {gap_text} | {hits} | {seconds:.2f} |", flush=True)
    print(f"\nPeak memory of the whole run: {peak_memory_mb():,.0f} MB.")


if __name__ == "__main__":
    main()
