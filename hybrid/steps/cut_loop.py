"""The cut loop: solve the MILP, judge its plans, cut off what the judge rejects, and solve again."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...data import InputError
from ...data.arrays import Decision, Ints
from ...models.formulation import Formulation, Row, Values, integer_value
from ...physics import Evaluation
from ..run.settlement import UNBOUNDED, Settlement, floor_of, setting_of, supply_of
from ..run.state import Run, within_gap
from ..solvers import Outcome, Solver, SolverChoice, Watch

_ROOT_ROUNDS = 40
_ROOT_GAIN = 2e-4
_ROOT_PRECISION = 2e-3
_RIVAL_MARGIN = 0.3
_PLAN_PRECISION = 2e-6
# Where the cut loop has done the work at the root, these cost HiGHS more than they save.
_BRIEF_ROOT = {"mip_allow_restart": False, "mip_find_analytic_centre": False}


class Candidate(NamedTuple):
    """A plan, and the setting of those of an extension's integers that the model treats as decisions."""

    decision: Decision
    setting: Ints

    @property
    def key(self) -> bytes:
        return self.decision.tobytes() + self.setting.tobytes()


class Proof:
    """One formulation in one solver. `advance` may be called again after another phase has found a better plan.

    A model may lack plans, if none of them costs less than `ceiling`.
    """

    def __init__(self, run: Run, formulation: Formulation, choice: SolverChoice, ceiling: float = math.inf) -> None:
        self.run, self.formulation = run, formulation
        self.restart_notes()
        options = _BRIEF_ROOT if formulation.wants_brief_root and choice.name == "highs" else {}
        self._choice = replace(choice, presolve=formulation.wants_presolve, options={**options, **choice.options})
        self.hand_over()
        self._root_is_done = False
        self._root_cuts: list[Row] = []
        self._expected: list[tuple[Decision, float]] = []
        self._expected_near: float | None = None
        self._touched: set[bytes] = set()
        self._mispriced: Counter[bytes] = Counter()
        self.excluded: set[bytes] = set()
        # An excluded plan is still a plan, so no bound from the model may pass the cheapest of them.
        self._cheapest_excluded = ceiling
        self._misled_at: float | None = None

    def hand_over(self) -> None:
        run, formulation = self.run, self.formulation
        rows, magnitudes = formulation.rows(), formulation.magnitudes()
        self._pending: list[Row] = []  # which are among the rows
        self.solver = Solver(formulation.objective, rows, self._choice, run.should_stop, magnitudes, run.objective)
        run.note_cost(self.solver.least_cost)
        self.core_rows = len(rows)  # the cuts come after these

    def _take_bound(self, outcome: Outcome) -> None:
        self.run.interrupted |= outcome.status == "interrupted"
        self.run.doubt(outcome.doubt)
        self.raise_bound(outcome.bound)

    def raise_bound(self, bound: float) -> None:
        """Take a bound on the plans that the model still has."""
        self.run.raise_bound(min(bound, self._cheapest_excluded))

    def _contradicts(self, bound: float) -> bool:
        return self.run.contradicts(min(bound, self._cheapest_excluded))

    def restart_notes(self) -> dict[str, Any]:
        """Counts for one phase. `start_taken` is whether the solver took the plan that the phase began with."""
        self.notes: dict[str, Any] = {"milp_solves": 0, "cuts": 0, "nodes": 0, "start_taken": None}
        return self.notes

    def advance(
        self, trust_start: bool = False, give_up: Callable[[], bool] = lambda: False, node_limit: int | None = None
    ) -> None:
        """With `trust_start`, the run's plan comes from a heuristic and the solver need not look for its own."""
        run = self.run

        def should_stop() -> bool:
            return run.should_stop() or give_up()

        self.finish_root(should_stop)
        while not run.proved and not should_stop():
            outcome = self._round(should_stop, node_limit, trust_start)
            if not self._pending or (outcome.status == "stopped" and self._misled_at is None):
                return
            if node_limit is not None:
                node_limit -= max(outcome.nodes, node_limit // 4, 1)
                if node_limit <= 0:
                    return

    @property
    def lacks_rivals(self) -> bool:
        return self._expected_near != self.run.objective

    def expect(self, rivals: list[tuple[Decision, float]]) -> None:
        """A plan that is nearly as good as the best would mislead a round, so cut at it beforehand. The model may
        underprice it by a part of its margin over the best."""
        best = self._expected_near = self.run.objective
        margins = [
            (plan, (cost - best) / (abs(best) or 1.0)) for plan, cost in sorted(rivals, key=lambda rival: rival[1])
        ]
        self._expected = [(plan, max(margin, 0.0) + self.run.gap) for plan, margin in margins if margin < _RIVAL_MARGIN]

    def relax(self, should_stop: Callable[[], bool]) -> Outcome:
        """Solve the linear relaxation, and take its bound."""
        self.flush()
        outcome = self.solver.relax(self.run.remaining_seconds, Watch(should_stop))
        self._take_bound(outcome)
        return outcome

    def finish_root(self, should_stop: Callable[[], bool]) -> None:
        if self.formulation.has_cuts and not self._root_is_done:
            self.tighten_root(should_stop)

    def tighten_root(self, should_stop: Callable[[], bool]) -> float:
        """Cut the linear relaxation until its bound stops rising, and return that. These cuts shorten the search
        most."""
        run, last_bound = self.run, -math.inf
        if (incumbent := self._incumbent()) is not None:
            self._touch(incumbent, run.evaluation)
        for _ in range(_ROOT_ROUNDS):
            outcome = self.relax(should_stop)
            if outcome.status != "finished" or run.proved:
                return outcome.bound
            # Where an extension can cancel the loads, it takes several rounds to lift the bound off 0.
            if outcome.bound - last_bound <= _ROOT_GAIN * abs(outcome.bound) and abs(outcome.bound) > run.tolerance:
                break
            last_bound = outcome.bound
            self._pending = self.formulation.separate(_ROOT_PRECISION)
            if not self._pending:
                break
            self._root_cuts += self._pending
        if not self._pending:
            self.solver.drop_slack(self._root_cuts)
        self._root_is_done = True
        return outcome.bound

    def _round(self, should_stop: Callable[[], bool], node_limit: int | None, trust_start: bool) -> Outcome:
        run, formulation = self.run, self.formulation
        start = None
        if (incumbent := self._incumbent()) is not None and incumbent.key not in self.excluded:
            self._touch(incumbent, run.evaluation)
            start = self._values(incumbent) + formulation.implied_values(incumbent.decision)
        while self._expected and not should_stop():
            self._pending += formulation.cuts_at(*self._expected.pop(0), supply_of(run.evaluation))
        self.flush()
        self._misled_at, began = None, run.seconds
        doubtful: dict[bytes, tuple[Candidate, Evaluation]] = {}

        def on_solution(model_objective: float) -> None:
            candidate, model_objective = self._read(), model_objective + run.tolerance
            evaluation = run.offer(*candidate)
            cost = evaluation.objective if evaluation.feasible and evaluation.objective is not None else math.inf
            if cost == math.inf or not within_gap(cost, model_objective, 0.1 * run.gap):
                doubtful[candidate.key] = candidate, evaluation
                self._pending += formulation.separate(_PLAN_PRECISION)
            self._touch(candidate, evaluation)
            # This round's bound can never pass the model's price of this plan.
            if run.best is None or not within_gap(run.objective, model_objective, run.gap):
                self._misled_at = self._misled_at or run.seconds

        def stop_round() -> bool:
            return should_stop() or self._is_futile(began)

        watch = Watch(stop_round, on_solution, lambda bound: run.show_bound(min(bound, self._cheapest_excluded)))
        # The margin leaves room for the little by which the model's price may fall short of the judge's.
        gap = 0.85 * run.gap
        outcome = self.solver.solve(
            run.remaining_seconds, gap, watch, start, node_limit, trust_start, self._contradicts
        )
        self.notes["milp_solves"] += 1
        self.notes["nodes"] += outcome.nodes
        if self.notes["milp_solves"] == 1:
            self.notes["start_taken"] = outcome.start_taken
        self._take_bound(outcome)
        if outcome.status == "unbounded" and run.best is not None:
            raise InputError(UNBOUNDED)
        for key, (candidate, evaluation) in doubtful.items():
            # Cuts get two chances to price a feasible plan rightly. Excluding it then guarantees an end.
            self._mispriced[key] += 1
            if not evaluation.feasible or self._mispriced[key] > 2 or not self._pending:
                self._add_no_good(candidate, evaluation)
        if outcome.status == "finished" and not (self._pending or run.proved):
            self._cut_off_incumbent()
        return outcome

    def separate(self, precision: float) -> bool:
        """Cut at the point that the variables hold, and return whether that took any cut."""
        cuts = self.formulation.separate(max(precision, _PLAN_PRECISION))
        self._pending += cuts
        return bool(cuts)

    def has_excluded_point(self) -> bool:
        return self._read().key in self.excluded

    def settle_plan(self) -> bool:
        """Judge the plan that the variables hold, cut at it, and exclude it. Returns whether it is new and feasible."""
        candidate = self._read()
        is_new, evaluation = candidate.key not in self.excluded, self.run.offer(*candidate)
        self.separate(_PLAN_PRECISION)
        self._touch(candidate, evaluation)
        self._add_no_good(candidate, evaluation)
        return is_new and evaluation.feasible

    def _read(self) -> Candidate:
        setting = np.array(list(map(integer_value, self.formulation.added_integers)), dtype=np.int64)
        return Candidate(self.formulation.read_plan(), setting)

    def _incumbent(self) -> Candidate | None:
        run, setting = self.run, setting_of(self.run.evaluation) if self.formulation.added_integers else None
        return None if run.best is None else Candidate(run.best, np.zeros(0, np.int64) if setting is None else setting)

    def _values(self, candidate: Candidate) -> Values:
        setting = zip(self.formulation.added_integers, candidate.setting.tolist(), strict=False)
        return [*self.formulation.plan_values(candidate.decision), *setting]

    def _cut_off_incumbent(self) -> None:
        """Rounding can leave the bound just short of a plan's cost, most of all near 0. The next may clear it."""
        run, incumbent = self.run, self._incumbent()
        if incumbent is not None and run.evaluation is not None and self._cheapest_excluded >= run.objective:
            # The incumbent may have been judged with only some of an extension's variables free.
            self._add_no_good(
                incumbent, run.offer(*incumbent) if isinstance(run.evaluation, Settlement) else run.evaluation
            )

    def _is_futile(self, began: float) -> bool:
        """A misled round cannot end in a proof. It runs on a while, since each further plan yields cuts, and to
        the end if little time is left, since a new round would not regain its bound."""
        if self._misled_at is None:
            return False
        spent = self.run.seconds - began
        return spent > max(2.0, 2 * (self._misled_at - began)) and self.run.remaining_seconds > 3 * spent

    def _touch(self, candidate: Candidate, evaluation: Evaluation | None) -> None:
        if candidate.key not in self._touched:
            self._touched.add(candidate.key)
            self._pending += self.formulation.cuts_at(candidate.decision, _PLAN_PRECISION, supply_of(evaluation))

    def _add_no_good(self, candidate: Candidate, evaluation: Evaluation) -> None:
        if candidate.key not in self.excluded:
            self.excluded.add(candidate.key)
            self._cheapest_excluded = min(self._cheapest_excluded, floor_of(evaluation))
            if isinstance(evaluation, Settlement) and evaluation.is_of_setting:
                self._pending += self.formulation.cuts_against(self._values(candidate))
            else:
                self._pending += self.formulation.no_good_cuts(candidate.decision)

    def flush(self) -> int:
        """Hand the new cuts to the solver, and return their number."""
        cuts, self._pending = self._pending, []
        self.solver.add(cuts)
        self.notes["cuts"] += len(cuts)
        return len(cuts)
