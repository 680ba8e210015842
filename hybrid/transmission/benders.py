"""Benders branch and cut over the counts of circuits, with no flows in its linear programmes."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from ...data.arrays import Decision, Flags, Floats
from ...data.features import HORIZON, SIDE, Feature
from ...data.problems.transmission.study import TransmissionStudy
from ...models.side.constraints import OBJECTIVE
from ...models.transmission.counts.rounding import plain
from ...models.transmission.counts.slots import PRESENT, Slots
from ..kernel.choices import Branched, ChoiceNode, ChoiceTree
from ..kernel.routes import ONLY_HYBRID, DeclinedError, Route, Router
from ..run.request import Request
from ..run.settlement import floor_of
from ..run.state import Run
from ..run.stopping import Rule, never
from .master import Master
from .separator import Separator

# A node's `start` is the cuts that bind there.
CountNode: TypeAlias = ChoiceNode[Floats]

_ROOT_ROUNDS, _NODE_ROUNDS = 100, 4
# A node's cutting ends once a round closes less than this share of what is left of its gap.
_ROUND_GAIN = 0.03
_MOST_HELD_BYTES = 500_000_000
# The same for any number of threads, so that the cores change no plan.
_WORKERS = 2
_ANY_GRID = {Feature.OUTAGES, Feature.DC_LINKS, Feature.PHASE_SHIFTS, Feature.ANGLE_LIMITS, Feature.NEGATIVE_REACTANCE}


@dataclass(frozen=True)
class Benders(Route[TransmissionStudy, "BendersTree"]):
    """
    many_corridors   with no more that can grow, and one state, the full model is proved sooner
    most_entries     of a cut, which is a dense array
    most_corridors   since a state's power flow cannot be interrupted
    most_misses      plans that the evaluator rejects but no cut removes; with more, the numbers suit the full model
    trial_nodes      its patience where the full model can take over
    wide_gap         if it leaves more, that model will take long enough for sub-networks and OBBT to pay first
    """

    name = "benders"
    supports = HORIZON | _ANY_GRID | SIDE | {Feature.EXTENDED_STATE, Feature.EXTENDED_STATES}
    many_corridors: int = 64
    most_entries: int = 5000
    most_corridors: int = 1000
    most_misses: int = 20
    patience_nodes: int = 400
    trial_nodes: int = 32
    wide_gap: float = 0.2

    def has_many_corridors(self, study: TransmissionStudy) -> bool:
        return int(np.count_nonzero(study.max_new)) > self.many_corridors

    def misfit(self, request: Request[TransmissionStudy]) -> str:
        study = request.study
        entries = (study.max_new.max(initial=0) + 1) * np.count_nonzero(study.max_new) * study.horizon.stages
        if request.method != "hybrid":
            return ONLY_HYBRID
        if any(OBJECTIVE in parts for parts in request.beyond.values()):
            return "the extension's objective reads what only the model has"
        if entries > self.most_entries or len(study.cost) > self.most_corridors:
            return (
                f"the case has over {self.most_corridors:,} corridors, or over {self.most_entries:,} counts of circuits"
            )
        if not (self.has_many_corridors(study) or study.n_minus_1 or len(study.conditions) > 1):
            return f"with one state and at most {self.many_corridors} corridors that can grow, the model is quicker"
        return ""

    def open(self, router: Router[TransmissionStudy]) -> "BendersTree":
        if not router.request.study.max_new.any():
            raise DeclinedError("no corridor can grow")
        return BendersTree(router.run, router.request, self)

    def advance(self, engine: "BendersTree", may_pause: bool) -> None:
        if engine.pays():
            with engine.run.phase("branching") as phase:
                before = engine.nodes
                engine.search(engine.stalls(self.patience_nodes) if may_pause else never)
                phase.notes = {"nodes": engine.nodes - before, "states": engine.state_count}


class BendersTree(ChoiceTree[Floats]):
    """A choice is a slot, and its positions are the counts. Strong branching costs it more than it saves."""

    width = 4

    def __init__(self, run: Run, request: Request[TransmissionStudy], route: Benders) -> None:
        self._slots = slots = Slots(request.parts.evaluator.lenient(request.study), request.side)
        super().__init__(run, slots.cost.shape, reliability=0, most_trials=0)
        self.dearest, self._threads, self._least_floor = slots.dearest, request.solver.threads, np.inf
        self._workers = [Worker(self, slots, request.seed + index) for index in range(_WORKERS)]
        self._worker_of: dict[CountNode, Worker] = {}
        self._misses_left = route.most_misses if request.route is None else np.inf

    @property
    def state_count(self) -> int:
        return len(self._workers[0].separator.states)

    def search(self, until: Rule = never) -> None:
        with ThreadPoolExecutor(self._threads) as self._pool:
            super().search(until)

    def pays(self) -> bool:
        return self._misses_left >= 0

    def pseudocosts(self) -> Floats:
        """A slot's counts share theirs, which begin at half a circuit's cost."""
        gains = self._unit_gains.sum(axis=1) + 0.5 * np.abs(self._slots.cost[1])
        return (gains / (self._trials.sum(axis=0) + 1))[:, None] + 1e-6 * abs(self.cutoff)

    def root(self) -> CountNode:
        root = self._workers[0].node(
            self._slots.allowed, self._slots.floor, np.zeros((0, *self._slots.cost.shape)), is_root=True
        )
        self._gather()
        return root

    def children(self, nodes: list[CountNode]) -> list[CountNode]:
        def branched(worker: Worker, own: list[CountNode]) -> list[Branched]:
            for node in own:
                worker.separator.look_for_states(node.shares)
            return list(map(self.branched, own))

        shares = {worker: nodes[index::_WORKERS] for index, worker in enumerate(self._workers)}
        self._worker_of = {node: worker for worker, own in shares.items() for node in own}
        futures = [self._pool.submit(copy_context().run, partial(branched, *share)) for share in shares.items()]
        found = [each for future in futures for each in future.result()]
        self._gather()
        return self.learnt(found)

    def _gather(self) -> None:
        """Judge the plans that the workers have cut off, before any bound that rests on those cuts counts."""
        Separator.share([worker.separator for worker in self._workers])
        for worker in self._workers:
            while worker.plans:
                plan, is_uncut = worker.plans.pop()
                judged = self.run.offer(plan)
                self._misses_left -= not judged.feasible and is_uncut
                self._least_floor = min(self._least_floor, floor_of(judged))

    def raise_bound(self, bound: float) -> None:
        """Under an extension, a plan that has been judged may have a better operation than was found."""
        self.run.raise_bound(min(bound, self._least_floor))

    def candidates(self, node: CountNode) -> Flags:
        """Any slot that has a choice will do if the point is integral, so that the search always ends."""
        if (fractional := super().candidates(node)).any():
            return fractional
        return node.allowed & (node.allowed[::-1].cumsum(axis=0)[::-1] > 1)

    def relaxed(self, allowed: Flags, parent: CountNode) -> CountNode:
        return self._worker_of[parent].node(allowed, parent.bound, parent.start, is_root=False)


class Worker:
    """It solves nodes on one thread. Its `plans` wait to be judged, each with whether no state had a cut for it."""

    def __init__(self, tree: BendersTree, slots: Slots, seed: int) -> None:
        self._tree, self._slots, self.separator = tree, slots, Separator(slots, seed)
        self.plans: list[tuple[Decision, bool]] = []

    def node(self, allowed: Flags, floor: float, cuts: Floats, is_root: bool) -> CountNode:
        allowed = allowed & (self._slots.least_cost < self._tree.cutoff)
        if _has_several_plans(allowed):
            master = self._master(allowed, cuts, is_root)
            allowed = self._tree.fixed(allowed, master.bound, master.reduced_costs)
            if _has_several_plans(allowed):
                cuts = master.binding
                is_held = cuts.nbytes * self._tree.open_count <= _MOST_HELD_BYTES
                return ChoiceNode(
                    max(floor, master.bound), allowed, master.exactly, cuts if is_held else cuts[:0].copy()
                )
        if allowed.any(axis=0).all():
            self.plans.append((self._slots.plan(allowed.argmax(axis=0)), False))
        return ChoiceNode(np.inf, allowed, allowed.astype(float), cuts)

    def _master(self, allowed: Flags, cuts: Floats, is_root: bool) -> Master:
        cutoff, should_stop = self._tree.cutoff, self._tree.run.should_stop
        master = Master(self._slots.cost, allowed, cutoff, self._slots.side)
        master.tighten(plain(cuts, 1.0, allowed))
        for _ in range(_ROOT_ROUNDS if is_root else _NODE_ROUNDS):
            before = master.bound
            if before >= cutoff or should_stop() or not len(cuts := self._cuts(master, allowed, is_root)):
                break
            master.tighten(cuts)
            has_stalled = master.bound - before < _ROUND_GAIN * (cutoff - master.bound)
            if has_stalled and not is_root and not _is_integral(master.exactly):
                break
        return master

    def _cuts(self, master: Master, allowed: Flags, is_root: bool) -> Floats:
        """An integral point that no state cuts off is kept to be judged, and gets a no-good cut."""
        separator, exactly, held = self.separator, master.exactly, master.binding
        counts, is_integral = exactly.argmax(axis=0), _is_integral(exactly)
        cuts = separator.cuts(exactly, allowed, held, is_root or is_integral)
        while not len(cuts) and (
            separator.admit_states(counts) if is_integral else is_root and separator.look_for_states(exactly)
        ):
            cuts = separator.cuts(exactly, allowed, held, True)
        if len(cuts) or not is_integral:
            return cuts
        self.plans.append((self._slots.plan(counts), True))
        return ((allowed - self._slots.point(counts)) * (np.arange(len(counts)) < self._slots.planned))[None]


def _has_several_plans(allowed: Flags) -> bool:
    counts = allowed.sum(axis=0)
    return bool(counts.min() > 0 and counts.max() > 1)


def _is_integral(exactly: Floats) -> bool:
    return bool(exactly.max(axis=0).min() > 1 - PRESENT)
