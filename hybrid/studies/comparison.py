"""What `compare` returns, and the statistics in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from ...data import Case
from ..errors import SolverError
from ..run.result import records
from ..run.state import RESOLUTION, relative_gap, within_gap
from .trials import TrialRecord

_CONTRADICTION = 1e-5
_STATISTICS = ("best", "mean", "worst", "std", "hit_rate", "seconds", "best_known_rate", "mean_gap")


class TrialName(NamedTuple):
    """A case's reference solve has no method."""

    case: str
    method: str | None
    seed: int | str  # or the name of a verified run


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcome of a study. A value that is not known is NaN.

    summary     a row for each case and method
    references  for each case, the best plan's cost and the best bound from all solves, and whether they meet
    trials      a row for each trial that ended, with the error of one that failed
    history     each trial's best cost against time
    plans       the plan of each (case, method, seed) that found one
    resumed     how many trials came from the store
    """

    summary: pd.DataFrame
    references: pd.DataFrame
    trials: pd.DataFrame
    history: pd.DataFrame
    plans: dict[tuple[str, str, int | str], pd.DataFrame]
    cases: dict[str, Case]
    options: dict[str, Any]
    resumed: int = 0
    interrupted: bool = False

    @property
    def runs(self) -> pd.DataFrame:
        """The trials as `verify` shows them."""
        names = {
            "method": "method",
            "seed": "run",
            "status": "verdict",
            "objective": "objective",
            "error": "violations",
        }
        return self.trials[list(names)].rename(columns=names)

    def to_dict(self) -> dict[str, Any]:
        """The object that `gridbound compare --json` prints."""
        failures = self.trials.loc[self.trials["status"] == "failed", ["case", "method", "seed", "error"]]
        return {
            "summary": records(self.summary),
            "references": records(self.references),
            "failures": records(failures),
            **({"runs": records(self.runs)} if "reading" in self.options else {}),
            "options": self.options,
            "resumed": self.resumed,
            "interrupted": self.interrupted,
        }

    def __repr__(self) -> str:
        return self.summary.to_string(index=False)


def summarise(
    cases: dict[str, Case],
    methods: Sequence[str],
    ended: Mapping[TrialName, TrialRecord],
    options: dict[str, Any],
    resumed: int,
    interrupted: bool,
) -> Comparison:
    gap = options["gap"]
    references, summary = [], []
    for case in cases:
        of_case = {name: record for name, record in ended.items() if name.case == case}
        reference = _reference(case, of_case, gap)
        references.append(reference)
        for method in methods:
            trials = [record for name, record in of_case.items() if name.method == method]
            summary.append({"case": case, "method": method, **_statistics(trials, reference, gap)})
    named = {(name.case, name.method, name.seed): record for name, record in ended.items() if name.method is not None}
    figures = ("objective", "bound", "seconds")
    return Comparison(
        summary=pd.DataFrame(summary).astype(dict.fromkeys(_STATISTICS, float)),
        references=pd.DataFrame(references).astype(dict.fromkeys(("objective", "bound", "gap"), float)),
        trials=pd.DataFrame(
            [(*name, one.status, one.objective, one.bound, one.seconds, one.error) for name, one in named.items()],
            columns=["case", "method", "seed", "status", *figures, "error"],
        ).astype(dict.fromkeys(figures, float)),
        history=pd.DataFrame(
            [(*name, *moment) for name, record in named.items() for moment in record.improvements],
            columns=["case", "method", "seed", "seconds", "objective"],
        ),
        plans={name: pd.DataFrame(record.plan) for name, record in named.items() if record.plan is not None},
        cases=cases,
        options=options,
        resumed=resumed,
        interrupted=interrupted,
    )


def _reference(case: str, ended: Mapping[TrialName, TrialRecord], gap: float) -> dict[str, Any]:
    """Every solve's plan passed the evaluator and every bound holds, so the best of each may be taken together."""
    objective = min((record.objective for record in ended.values() if record.objective is not None), default=None)
    bound = max((record.bound for record in ended.values() if record.bound is not None), default=None)
    infeasible = any(record.status == "infeasible" and not record.error for record in ended.values())
    if objective is None:
        status = "infeasible" if infeasible else "unknown"
    elif infeasible or (bound is not None and bound - objective > _CONTRADICTION * abs(objective) + 1e-9):
        claim = "that there is no plan" if infeasible else f"the bound {bound:.10g}"
        raise SolverError(f"On {case}, one solve proved {claim}, yet another found a plan at {objective:.10g}.")
    else:
        bound = None if bound is None else min(bound, objective)
        status = "optimal" if bound is not None and within_gap(objective, bound, gap) else "feasible"
    error = next((record.error for name, record in ended.items() if name.method is None), "")
    figures = {"objective": objective, "bound": bound, "gap": relative_gap(objective, bound)}
    return {"case": case, "status": status, **figures, "error": error}


def _statistics(trials: Sequence[TrialRecord], reference: Mapping[str, Any], gap: float) -> dict[str, Any]:
    """Costs are over the trials with a plan. Rates are over all, so a trial without one counts as a miss."""
    costs = pd.Series([trial.objective for trial in trials], dtype=float).dropna()

    def share_within(target: float | None, tolerance: float) -> float | None:
        if target is None or not trials:
            return None
        return sum(within_gap(cost, target, tolerance) for cost in costs) / len(trials)

    return {
        "trials": len(trials),
        "best": costs.min(),
        "mean": costs.min() + (costs - costs.min()).mean(),  # equal costs then have exactly that mean
        "worst": costs.max(),
        "std": (costs - costs.min()).std(),
        "hit_rate": share_within(reference["bound"] if reference["status"] == "optimal" else None, gap),
        "seconds": pd.Series([trial.seconds for trial in trials], dtype=float).mean(),
        "best_known_rate": share_within(reference["objective"], RESOLUTION),
        "mean_gap": pd.Series([relative_gap(cost, reference["bound"]) for cost in costs], dtype=float).mean(),
        "feasible": len(costs),
        "failed": sum(trial.status == "failed" for trial in trials),
    }
