"""The tree: the node of least bound is cut, and then split on one slot's count."""

import heapq
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....data.arrays import Flags, Floats
from ....data.problems.transmission.study import TransmissionStudy
from ....data.problems.transmission.unlimited import exchange_limits_mw
from ....models.transmission.angle_limits import circuit_limits_mw
from ....models.transmission.counts.rounding import plain
from ....models.transmission.counts.slots import PRESENT, Slots
from ...run.request import Request
from ...run.state import RESOLUTION, Run
from ...run.stopping import Rule, never
from .relaxation import Relaxation
from .separator import Separator

# Rows are dense arrays, and a state's power flow cannot be interrupted.
_MOST_ENTRIES, _MOST_CORRIDORS = 5000, 1000
_ROOT_ROUNDS, _NODE_ROUNDS = 100, 4
# A node is split once a round closes less than this share of what is left of its gap.
_ROUND_GAIN = 0.03
# With more plans that the evaluator rejects but no row cuts off, the numbers suit the whole model better.
_MOST_MISSES = 20
_MOST_HELD_BYTES = 500_000_000


def can_branch(request: Request[TransmissionStudy]) -> bool:
    study = request.study
    entries = (study.max_new.max(initial=0) + 1) * np.count_nonzero(study.max_new) * study.horizon.stages
    if study.has_costs or not request.solver.is_default:
        return False
    limits_mw = circuit_limits_mw(study, study.conditions[0], False)[:, study.existing + study.max_new > 0]
    if not all(np.isfinite(exchange_limits_mw(study, each, False)).all() for each in study.conditions):
        return False
    return bool(0 < entries <= _MOST_ENTRIES and len(study.cost) <= _MOST_CORRIDORS and np.isfinite(limits_mw).all())


class Split(NamedTuple):
    """How a node came about: its parent's point had to move this far, down (0) or up (1), in one slot."""

    side: int
    slot: int
    distance: float


@dataclass(order=True)
class Node:
    bound: float
    allowed: Flags = field(compare=False)
    rows: Floats = field(compare=False)
    split: Split | None = field(compare=False)


class Branching:
    """A search that can be paused for other steps. Every plan under the cutoff lies in an open node."""

    def __init__(self, run: Run, request: Request[TransmissionStudy]) -> None:
        self._run, self._slots = run, Slots(request.parts.evaluator.lenient(request.study))
        self._separator, cost = Separator(self._slots, request.seed), self._slots.cost
        self._above_all = 2 * float(cost.max(axis=0).sum()) or 1.0
        self._open = [Node(0.0, self._slots.allowed, np.zeros((0, *cost.shape)), None)]
        # What the bound has gained for each unit of distance, by side and slot. It begins at half a circuit's cost.
        self._gains, self._splits = np.tile(0.5 * np.abs(cost[1]), (2, 1)), np.ones((2, cost.shape[1]))
        self._misses = 0

    @property
    def _cutoff(self) -> float:
        return self._above_all if self._run.best is None else self._run.objective * (1 - 0.5 * RESOLUTION)

    def advance(self, until: Rule = never) -> None:
        run = self._run
        if run.is_over or self._misses > _MOST_MISSES:
            return
        with run.phase("branching") as phase:
            notes = phase.notes = {"nodes": 0, "states": 0}
            while self._open and not (run.is_over or until() or self._misses > _MOST_MISSES):
                if (node := heapq.heappop(self._open)).bound < self._cutoff:
                    for child in self._children(node):
                        heapq.heappush(self._open, child)
                    notes.update(nodes=notes["nodes"] + 1, states=len(self._separator.states))
                least = self._open[0].bound if self._open else math.inf
                run.raise_bound(least if run.best is None else min(least, self._cutoff))

    def _children(self, node: Node) -> list[Node]:
        node.allowed = node.allowed & (self._slots.least_cost < self._cutoff)
        if not node.allowed.any(axis=0).all():
            return []
        if node.allowed.sum(axis=0).max() == 1:
            self._run.offer(self._slots.plan(node.allowed.argmax(axis=0)))
            return []
        relaxation = self._relaxed(node)
        if node.split is not None:
            side, slot, distance = node.split
            self._gains[side, slot] += max(min(relaxation.bound, self._cutoff) - node.bound, 0.0) / distance
            self._splits[side, slot] += 1
        if relaxation.bound >= self._cutoff:
            return []
        self._separator.look_for_states(relaxation.exactly)
        bound, allowed = max(relaxation.bound, node.bound), relaxation.bound + relaxation.rise < self._cutoff
        rows = relaxation.binding
        if rows.nbytes * len(self._open) > 2 * _MOST_HELD_BYTES:  # two children share them
            rows = rows[:0].copy()
        return [Node(bound, part, rows, split) for part, split in self._parts(allowed, relaxation.exactly)]

    def _relaxed(self, node: Node) -> Relaxation:
        relaxation = Relaxation(self._slots.cost, node.allowed, self._cutoff)
        relaxation.tighten(plain(node.rows, 1.0, node.allowed))
        is_root = node.split is None
        for _ in range(_ROOT_ROUNDS if is_root else _NODE_ROUNDS):
            before = relaxation.bound
            if before >= self._cutoff or self._run.should_stop():
                break
            if not len(rows := self._cuts(relaxation, node.allowed, is_root)):
                break
            relaxation.tighten(rows)
            has_stalled = relaxation.bound - before < _ROUND_GAIN * (self._cutoff - relaxation.bound)
            if has_stalled and not is_root and not _is_whole(relaxation.exactly):
                break
        return relaxation

    def _cuts(self, relaxation: Relaxation, allowed: Flags, is_root: bool) -> Floats:
        """A whole point that no state cuts off is judged, and then cut off alone: some slot takes another count."""
        separator, exactly, held = self._separator, relaxation.exactly, relaxation.binding
        counts, is_whole = exactly.argmax(axis=0), _is_whole(exactly)
        rows = separator.cuts(exactly, allowed, held, is_root or is_whole)
        while not len(rows) and (
            separator.admit_states(counts) if is_whole else is_root and separator.look_for_states(exactly)
        ):
            rows = separator.cuts(exactly, allowed, held, True)
        if len(rows) or not is_whole:
            return rows
        self._misses += not self._run.offer(self._slots.plan(counts)).feasible
        return (allowed - self._slots.point(counts))[None]

    def _parts(self, allowed: Flags, exactly: Floats) -> list[tuple[Flags, Split]]:
        """Up to a count and above it, in the slot where the two gains that are expected have the greatest product."""
        can_split = np.logical_or.accumulate(allowed)[:-1] & np.logical_or.accumulate(allowed[::-1])[::-1][1:]
        above = np.clip(1 - exactly.cumsum(axis=0)[:-1], 0.0, 1.0)
        distances = np.array([above, 1 - above])
        gains = (self._gains / self._splits)[:, None] + 1e-6 * self._cutoff
        k, slot = np.unravel_index(np.where(can_split, (gains * distances).prod(axis=0), -1.0).argmax(), above.shape)
        parts = []
        for side in (0, 1):
            part = allowed.copy()
            part[:, slot] &= (self._slots.count[:, 0] > k) == side
            if part[:, slot].any():
                parts.append((part, Split(side, int(slot), max(float(distances[side, k, slot]), 1e-3))))
        return parts


def _is_whole(exactly: Floats) -> bool:
    return bool(exactly.max(axis=0).min() > 1 - PRESENT)
