"""Keep a release's surface, and files that it wrote, for `across/test_release.py`.

In `tests`, with that release installed, run `python -m support.record_release inputs/release_COMMIT`.
"""

import json
import sys
from pathlib import Path

import pandas as pd
from gridbound.data import load_case, save_case, save_plan
from gridbound.data.importers import import_case
from gridbound.hybrid import compare, solve, verify
from gridbound.report import save_result

from support import surface

NETWORKS = Path(__file__).parents[1] / "inputs" / "networks"


def cases():
    stages = pd.DataFrame({"stage": ["now", "later"], "cost_factor": [1, 0.7], "scale": [0.75, 1]})
    return {
        "staged_grid": load_case("garver6_stages"),
        "staged_feeder.xlsx": load_case("solar9", stages=stages),
        "imported_grid": import_case(NETWORKS / "dc_link.m", "transmission").case,
        "imported_feeder": import_case(NETWORKS / "existing_capacitor.json", "reconfiguration").case,
    }


def record_surface(path):
    """A line for each entry, so that two releases can be compared."""
    parts = {"signatures": surface.signatures(), "names": surface.names()}
    lines = {
        part: ",\n".join(f" {json.dumps(label)}: {json.dumps(value)}" for label, value in entries.items())
        for part, entries in parts.items()
    }
    path.write_text("{\n" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "\n}\n")


def record_files(folder):
    results = {}
    for name, case in cases().items():
        save_case(case, folder / name)
        results[name] = solve(load_case(folder / name), gap=1e-7, threads=1)
        save_plan(results[name].plan, folder / f"{Path(name).stem}_plan.csv")
        print(name, results[name].status, results[name].objective)
    save_result(results["staged_feeder.xlsx"], folder / "solved")
    over_budget = "stage 2030: n3-5=1, n4-6=2; stage 2035: n2-6=2; stage 2040: n2-6=1"
    save_result(verify("garver6_stages", over_budget, threads=1), folder / "verified")
    save_result(compare("garver6", "aco", trials=2, jobs=1), folder / "compared")
    for path in folder.glob("*/*"):
        if path.suffix not in (".csv", ".json", ".toml"):  # pages and figures are large, and never read back
            path.unlink()


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    record_files(target)
    record_surface(target / "surface.json")
