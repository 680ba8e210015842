"""Compare the methods and the baselines on the bundled cases, or on a folder of others, and print a Markdown table.

Each trial runs alone in a fresh process. Finished trials are kept in the log, so the same command resumes.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from summary import by_case, by_method, draw, summarise

HERE = Path(__file__).parent
BUNDLED = HERE.parent / "data" / "cases"
SCIP = ["scip", "scip-tuned"]
CONTENDERS = {
    "transformer": ["hybrid", "exact", "aco"],
    "transmission": ["hybrid", "exact", "aco", "textbook"],
    "reconfiguration": ["hybrid", "exact", "sa", *SCIP],
    "capacitor": ["hybrid", "exact", "aco", *SCIP],
    "expansion": ["hybrid", "exact", "sa", "decompose", *SCIP],
}
BASELINES = {"exact": ["exact"], "the textbook model": ["textbook"], "the better SCIP setting": SCIP}
KEY = ["case", "set", "method", "seed", "time_limit", "threads"]
WORTH_TIMING_S = 3.0


def case_folder(folder: Path, name: str) -> Path:
    return folder / name if (folder / name).is_dir() else BUNDLED / name


def run_trial(folder: Path, trial: dict) -> dict:
    os.environ["GRIDBOUND_COMPILE"] = "here"  # a first run would take other phases
    from baselines import run_baseline
    from gridbound.data import load_case
    from gridbound.hybrid import solve
    from gridbound.hybrid.strategies import strategy_of

    case = load_case(case_folder(folder, trial["case"]), **dict(pair.split("=") for pair in trial["set"].split()))
    limits = {name: trial[name] for name in ("time_limit", "threads", "seed")}
    method, _, without = trial["method"].partition(" without ")
    for route in (route for route in strategy_of(case.problem).routes if route.name == without):
        type(route).misfit = lambda route, request: "it is turned off"
    if method in ("textbook", *SCIP):
        outcome = run_baseline(method, case, **limits)
    else:
        result = solve(case, method, **limits)
        history = result.history
        outcome = {
            "proved": result.status == "optimal",
            **{name: getattr(result, name) for name in ("objective", "bound", "seconds")},
            "seconds_to_best": history.seconds[history.objective <= (result.objective or 0) * (1 + 1e-7)].min(),
        }
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {**trial, **outcome, "problem": case.problem, "peak_mb": peak}


def plan_trials(arguments: argparse.Namespace, expected: pd.DataFrame) -> list[dict]:
    trials = []
    for seed in range(arguments.seeds):
        for row in expected.itertuples():
            settings = tomllib.loads((case_folder(arguments.folder, row.case) / "case.toml").read_text("utf-8"))
            without = [f"hybrid without {name}" for name in arguments.without]
            for method in CONTENDERS[settings["problem"]] + without:
                if settings["format"] > 1 and method in ("textbook", *SCIP):  # they are written for format 1
                    continue
                if not arguments.methods or method in arguments.methods.split(",") + without:
                    values = row.case, row.set, method, seed, arguments.time_limit, arguments.threads
                    trials.append(dict(zip(KEY, values, strict=True)))
    return trials


def complete(trials: list[dict], folder: Path, log: Path) -> pd.DataFrame:
    done = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    known = {tuple(outcome[name] for name in KEY): outcome for outcome in done}
    for number, trial in enumerate(trials, start=1):
        if tuple(trial.values()) not in known:
            print(f"{number}/{len(trials)}", *trial.values(), file=sys.stderr)
            command = [sys.executable, __file__, str(folder), "--trial", json.dumps(trial)]
            child = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
            if child.returncode:
                print("That trial failed, and is left out.", file=sys.stderr)
                continue
            line = child.stdout.splitlines()[-1]
            known[tuple(trial.values())] = json.loads(line)
            with log.open("a") as file:
                print(line, file=file)
    outcomes = pd.DataFrame([known[key] for trial in trials if (key := tuple(trial.values())) in known])
    return outcomes.astype({"objective": float, "bound": float, "seconds_to_best": float}).replace(
        [np.inf, -np.inf], np.nan
    )


def print_ratios(outcomes: pd.DataFrame) -> None:
    """A run that met the time limit counts at the limit. A case that neither side proves says nothing."""
    seconds = outcomes.pivot_table("seconds", ["case", "set"], "method", "median")
    proved = outcomes.astype({"proved": int}).pivot_table("proved", ["case", "set"], "method", "max") > 0
    for name, methods in BASELINES.items():
        if {"hybrid", *methods} <= set(seconds):
            baseline = seconds[methods].min(axis=1)
            ratios = (baseline / seconds.hybrid)[(baseline > WORTH_TIMING_S) & proved[["hybrid", *methods]].any(axis=1)]
            if len(ratios):
                mean = np.exp(np.log(ratios).mean())
                print(
                    f"\nTime of {name} over hybrid's, on the {len(ratios)} cases where it needs over "
                    f"{WORTH_TIMING_S:g} s: geometric mean {mean:.1f}, least {ratios.min():.2f}."
                )


def contradictions(outcomes: pd.DataFrame, expected: pd.DataFrame) -> pd.DataFrame:
    """Our trials whose bound passes a known plan's cost, or whose plan undercuts a known optimum."""
    ours = outcomes[~outcomes.method.isin(["textbook", *SCIP])].merge(
        expected, on=["case", "set"], suffixes=("", "_known")
    )
    known = pd.to_numeric(ours.objective_known, errors="coerce")
    undercuts = (ours.standing == "optimal") & (ours.objective < known * (1 - 1e-5))
    return ours[(ours.bound > known * (1 + 1e-5)) | undercuts]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=HERE, help="other cases, with their expected.csv")
    parser.add_argument("--cases", help="comma-separated names; default all")
    parser.add_argument("--methods", help="comma-separated; default all that suit each problem")
    parser.add_argument("--without", action="append", default=[], metavar="ROUTE", help="also hybrid with it off")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=120.0)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="one seed and 5 s, on the cases with a known optimum")
    parser.add_argument("--details", action="store_true", help="a row for each case and method")
    parser.add_argument("--figure", type=Path, help="draw the times to this file")
    parser.add_argument("--log", type=Path, default=Path("benchmark.jsonl"), help="delete it after changing the code")
    parser.add_argument("--trial", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.trial:
        print(json.dumps(run_trial(arguments.folder, json.loads(arguments.trial))))
        return 0
    expected = pd.read_csv(arguments.folder / "expected.csv", dtype=str, keep_default_na=False)
    if arguments.cases:
        if unknown := set(arguments.cases.split(",")) - set(expected.case):
            parser.error(f"expected.csv has no case {', '.join(sorted(unknown))}")
        expected = expected[expected.case.isin(arguments.cases.split(","))]
    if arguments.quick:
        arguments.seeds, arguments.time_limit, expected = 1, 5.0, expected[expected.standing == "optimal"]
    if not (trials := plan_trials(arguments, expected)):
        parser.error("no row of expected.csv has those cases and methods")
    outcomes = complete(trials, arguments.folder, arguments.log)
    summary = summarise(outcomes)
    print(by_method(summary) if arguments.details or summary.method.nunique() == 1 else by_case(summary))
    if arguments.figure:
        draw(summary, arguments.figure)
    print_ratios(outcomes)
    if len(wrong := contradictions(outcomes, expected)):
        print("\nThese trials contradict expected.csv:\n", wrong[[*KEY, "objective", "bound"]].to_string(index=False))
    return int(len(wrong) > 0)


if __name__ == "__main__":
    sys.exit(main())
