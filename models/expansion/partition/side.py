"""Side constraints as rows of the partition: each term is a sum over the feeders and levels that a plan takes.

A feeder holds only the lines that carry load. An extension may also want what carries none, so where more of a term can
help a row or the cost, the master has columns of its own for that:

    build[b, c] = Σ_{f ∋ (b, c)} uses[f] + unused[b, c]
    closed[b]   = Σ_{f ∋ b} uses[f] + Σ_{j of b} idle[b, j],  where idle[b, j] = 1 makes b the parent of unloaded bus j
    loss_kw     = Σ_f loss[f] · uses[f] + waste

    Σ_{f ∋ b} uses[f] + Σ_c unused[b, c] ≤ 1,   Σ_{f ∋ j} uses[f] + Σ_b idle[b, j] ≤ 1,   closed[b] ≤ 1
    Σ_j idle[b, j] ≤ Σ_c unused[b, c] on a candidate route

`waste` keeps the price of losses from falling under 0. With it and with rings of idle branches the rows admit more than
the evaluator does, as a relaxation may.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from ....data.arrays import Flags, Floats, Ints
from ....data.problems.expansion.study import ExpansionStudy
from ....physics.expansion.network import by_substation
from ...side.constraints import Side
from ...standard_form import SparseRows, StandardForm
from .feeders import BRANCH, CHOICE, Feeders
from .levels import Levels
from .network import SlotGraph

_NONE = np.zeros(0, dtype=np.int64)


class SidePrices(NamedTuple):
    """What duals of the rows add to each slot, each conductor by branch and choice, a unit of loss and each level; and
    the least that the rest of the Lagrangian comes to."""

    by_slot: Floats
    by_line: Floats
    by_loss: float
    by_level: Floats
    constant: float


class PartitionSide:
    """`own` is the programme of the master's own columns: the analyst's, then the unused, the idle and the waste. Its
    rows lack the feeders' and the levels' entries, which `of_feeders` and `by_level` have, with the cost as a last row.
    """

    def __init__(self, side: Side, study: ExpansionStudy, net: SlotGraph, levels: Levels) -> None:
        self._study, self._net = study, net
        rows, shape, slots = side.lenient_rows, study.choice_cost.shape, len(net.bus_at)
        sizes = np.where((largest := rows.largest(np.abs(rows.value))) > 0, largest, 1.0)
        entries = csr_array((rows.value / sizes[rows.row], (rows.row, rows.column)), (len(rows), len(side.costs)))
        matrix = vstack([entries, csr_array(side.costs[None])], "csr")
        wanting = np.bincount(
            rows.column,
            np.where(rows.value > 0, rows.lower[rows.row], -rows.upper[rows.row]) > -np.inf,
            len(side.costs),
        )
        helps = (wanting > 0) | (side.costs < 0)

        def of(family: str, shape: tuple[int, ...]) -> Any:
            columns, places = side.places(family, (1, *shape))
            return matrix[:, columns] @ _ones(np.arange(len(columns)), places, (len(columns), int(np.prod(shape))))

        by_closed, by_line, by_loss = (
            of("closed", shape[:1]),
            of("build", shape),
            of("loss_kw", (1,)) * study.feeder.base_kva,
        )
        self.is_switch_read = side.spread("closed", np.ones(len(helps), dtype=bool), (1, shape[0]))[0]
        is_unloaded = ~net.is_loaded & (net.source_voltage == 0)
        self._idle = np.flatnonzero(
            side.spread("closed", helps, (1, shape[0]))[0, net.branch_at] & is_unloaded[net.bus_at]
        )
        is_idle_route = np.isin(np.arange(shape[0]), net.branch_at[self._idle]) & study.is_route
        self._unused = np.flatnonzero(
            side.spread("build", helps, (1, *shape))[0] | (is_idle_route[:, None] & study.usable)
        )
        self._first = np.cumsum([side.is_own.sum(), len(self._unused), len(self._idle)])
        branch_of_slot = _ones(net.branch_at, np.arange(slots), (shape[0], slots))
        by_slot = by_closed @ branch_of_slot
        unused, idle, wastes = by_line[:, self._unused], by_slot[:, self._idle], int(by_loss.nnz > 0)
        own = hstack([matrix[:, np.flatnonzero(side.is_own)], unused, idle, by_loss[:, :wastes]], "csr")
        on_slots, on_own, upper = self._structure(branch_of_slot, own.shape[1], is_idle_route)

        def with_structure(part: Any, structure: Any = None) -> Any:
            return vstack(
                [part[:-1], csr_array((len(upper), part.shape[1])) if structure is None else structure, part[-1:]],
                "csr",
            )

        units = np.array(levels.units, dtype=float).reshape(len(levels.cost), -1)
        sites = np.array([by_substation(study, added) > 0 for added in levels.units], dtype=float)
        by_level = of("units", units.shape[1:]) @ csr_array(units.T) + of("site", sites.shape[1:]) @ csr_array(sites.T)
        self._by_slot, self._by_line = with_structure(by_slot, on_slots), with_structure(by_line)
        self._by_loss, self.by_level = with_structure(by_loss), with_structure(by_level)
        self.reads_sizes = bool(by_line.nnz or wastes)
        lower = np.r_[rows.lower / sizes, np.full(len(upper), -np.inf)]
        added = np.r_[study.choice_cost.flat[self._unused], np.zeros(len(self._idle)), [net.loss_price] * wastes]
        self.own = StandardForm(
            np.r_[side.low[side.is_own], np.zeros(len(added))],
            np.r_[side.high[side.is_own], np.ones(len(added) - wastes), [net.most_loss] * wastes],
            own[-1:].toarray()[0] + np.r_[np.zeros(self._first[0]), added],
            side.constant,
            SparseRows.of(lower, with_structure(own, on_own)[:-1], np.r_[rows.upper / sizes, upper]),
        )
        self.is_integer = np.r_[side.is_integer[side.is_own], np.ones(len(added) - wastes), [0] * wastes] > 0
        rest = replace(side, high=np.where(side.family == "loss_kw", net.most_loss * study.feeder.base_kva, side.high))
        self.ceiling = rest.ceiling + float(added[: len(self._unused)].sum())
        self.floor = rest.floor

    def _structure(self, branch_of_slot: Any, width: int, is_idle_route: Flags) -> tuple[Any, Any, Floats]:
        """The rows on what carries no load: their entries for the slots in use and for the own columns, and limits."""
        net, branches, choices = self._net, *self._study.choice_cost.shape
        unused = _ones(self._unused // choices, self._first[0] + np.arange(len(self._unused)), (branches, width))
        idle_slots = _ones(self._idle, self._first[1] + np.arange(len(self._idle)), (len(net.bus_at), width))
        bus_of_slot = _ones(net.bus_at, np.arange(len(net.bus_at)), (len(net.load), len(net.bus_at)))
        idle, parent = branch_of_slot @ idle_slots, bus_of_slot @ idle_slots
        families: list[tuple[Any, Any, float, Flags]] = [
            (branch_of_slot, unused, 1.0, np.diff(unused.indptr) > 0),
            (bus_of_slot, parent, 1.0, np.diff(parent.indptr) > 0),
            (branch_of_slot, idle, 1.0, np.diff(idle.indptr) > 0),
            (0 * branch_of_slot, idle - unused, 0.0, is_idle_route),
        ]
        on_slots = vstack([used[np.flatnonzero(kept)] for used, _, _, kept in families], "csr")
        on_own = vstack([own[np.flatnonzero(kept)] for _, own, _, kept in families], "csr")
        return on_slots, on_own, np.concatenate([np.full(kept.sum(), limit) for *_, limit, kept in families])

    def of_feeders(self, feeders: Feeders) -> Any:
        """A sparse column for each."""
        owner, count = feeders.owner, len(feeders)
        lines = feeders.members[:, BRANCH] * self._study.choice_cost.shape[1] + feeders.members[:, CHOICE]
        by_slot = self._by_slot @ _ones(feeders.slots(self._net), owner, (self._by_slot.shape[1], count))
        by_line = self._by_line @ _ones(lines, owner, (self._by_line.shape[1], count))
        return (by_slot + by_line + self._by_loss @ csr_array(feeders.loss(self._net)[None])).tocsc()

    def prices(self, duals: Floats, ends: Floats | None) -> SidePrices:
        """`ends` are the own columns' least and most, if a branching has narrowed them."""
        own = self.own if ends is None else replace(self.own, low=ends[0], high=ends[1])
        duals = np.where(np.isinf(np.where(duals > 0, own.rows.lower, own.rows.upper)), 0.0, duals)
        weights = np.append(-duals, 1.0)
        by_slot, by_line, by_loss, by_level = (
            weights @ part for part in (self._by_slot, self._by_line, self._by_loss, self.by_level)
        )
        by_line = by_line.reshape(self._study.choice_cost.shape)
        return SidePrices(by_slot, by_line, float(by_loss[0]), by_level, own.dual_bound(duals)[0])

    def exactly(self, ends: Floats | None) -> StandardForm:
        """The own columns of a true plan, which wastes nothing."""
        low, high = (self.own.low, self.own.high) if ends is None else ends
        return replace(self.own, low=low, high=np.where(np.arange(len(high)) < self._first[-1], high, 0.0))

    def without_load(self, values: Floats) -> tuple[Ints, Ints, Ints]:
        """At these values of the own columns: the branches built in vain, their conductors, and the idle branches."""
        _, unused, idle, _ = np.split(values > 0.5, self._first)
        return *np.divmod(self._unused[unused], self._study.choice_cost.shape[1]), self._net.branch_at[self._idle[idle]]

    def burdens(self, feeders: Feeders) -> Floats:
        """A row for each feeder, in which less is never worse for a side constraint."""
        rows, columns = self.own.rows, self.of_feeders(feeders).toarray()
        return np.r_[columns[np.append(rows.upper < np.inf, True)], -columns[:-1][rows.lower > -np.inf]].T


def read_sources(side: Side, study: ExpansionStudy) -> set[int]:
    """Those whose transformers a side constraint reads, so that none of their levels is dominated."""
    units, sites = (side.position[side.families.get(family, _NONE), 1] for family in ("units", "site"))
    return set(study.substation_bus[np.r_[study.unit_substation[units], sites]].tolist())


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Any:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape)
