"""Write seeded random transmission cases to a folder, for `methods.py`."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from gridbound import Case, make_case, save_case
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay


def random_grid(seed: int) -> Case:
    """Corridors join neighbouring buses. Those of a spanning tree have a circuit, as do a third of the others."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(24, 56))
    places_km = rng.uniform(0, 60 * np.sqrt(count), (count, 2))
    sides = np.sort(Delaunay(places_km).simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2))
    start, end = np.unique(sides, axis=0).T
    length_km = np.linalg.norm(places_km[start] - places_km[end], axis=1) + 5
    in_tree = minimum_spanning_tree(coo_array((length_km, (start, end)), (count, count))).toarray()[start, end] > 0
    existing = in_tree | (rng.random(len(start)) < 1 / 3)
    capacity_mw = rng.choice([100, 175, 300], len(start))
    corridors = pd.DataFrame(
        {
            "corridor": np.arange(len(start)),
            "from_bus": start,
            "to_bus": end,
            "reactance_pu": np.round(0.15 * length_km / capacity_mw, 4),
            "capacity_mw": capacity_mw,
            "cost": np.round(0.02 * length_km * np.sqrt(capacity_mw) * rng.uniform(0.8, 1.2, len(start)), 1),
            "existing": 1 * existing,
            "max_new": 3,
        }
    )[existing | (rng.random(len(start)) < 0.5)]
    demand_mw, shares = rng.integers(20, 200, count), rng.permutation(count) < count // 4
    shares = shares * rng.uniform(0.3, 1, count)
    fixed_mw = np.round(demand_mw.sum() * shares / shares.sum())
    fixed_mw[fixed_mw.argmax()] += demand_mw.sum() - fixed_mw.sum()
    buses = pd.DataFrame(
        {"bus": range(count), "demand_mw": demand_mw, "gen_max_mw": 1.2 * fixed_mw, "gen_fixed_mw": fixed_mw}
    )
    dispatch = ("fixed", "redispatch")[seed % 2]
    return make_case("transmission", format=1, buses=buses, corridors=corridors, dispatch=dispatch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("seeds", type=int, nargs="+")
    arguments = parser.parse_args()
    names = [f"grid{seed}" for seed in arguments.seeds]
    for seed, name in zip(arguments.seeds, names, strict=True):
        save_case(random_grid(seed), arguments.folder / name)
    expected = pd.DataFrame({"case": names, "set": "", "objective": "", "standing": "unknown"})
    expected.to_csv(arguments.folder / "expected.csv", index=False)


if __name__ == "__main__":
    main()
