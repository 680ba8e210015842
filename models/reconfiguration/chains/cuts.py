"""The outer approximation that brings one scenario's block of the chain model to the AC equations."""

import math

import numpy as np
import pyomo.environ as pyo

from ....data.arrays import Floats, Ints
from ...feeder.held_cuts import HeldCuts
from ...formulation import Row
from .flows import ChainFlow, weighted_sum
from .planes import DROP, EXCESS, EXIT_DROP, EXIT_RISE, GAIN_Q, LOSS, LOSS_P, LOSS_Q, ONE, P, Q
from .states import DROP_UNIT, unloaded

_NEGLIGIBLE = 1e-6
_LEAST_SHARE = 1e-4
_QUANTITIES = 6
_OF_STUBS = (LOSS_P, LOSS_Q, GAIN_Q)


class ChainCuts:
    """A plane a of a feeding way gives  variable ≥ a · (p, q, start_drop, feeds, loss_p),  which is 0 unless it feeds.

    A way's stubs share their losses, so one cut has a plane for each. Where loads only consume they share their drop
    too. The cut then has one stub's slope, and for each stub the highest intercept that stays under that stub's own
    plane over its range of drops.
    """

    def __init__(self, flow: ChainFlow) -> None:
        self._flow, self._states, trees = flow, flow.states, flow.states.trees
        flow.block.tangents = pyo.ConstraintList()
        # A key is the number of quantities × the state + the quantity.
        self._held, stubs = HeldCuts(_QUANTITIES * len(trees.way), 5), np.arange(len(trees.ways), len(trees.way))
        for quantity in (LOSS_P, LOSS_Q) if self._states.only_consumes else ():
            usual = np.outer(self._states.usual[stubs, quantity], np.eye(5)[ONE])
            self._held.add(None, _QUANTITIES * stubs + quantity, usual)

    def seed(self) -> None:
        """Each way's losses and drop when it passes nothing on."""
        states, both_ways = self._states, not self._states.only_consumes
        for w in states.trees.can_feed:
            for quantity in (LOSS_P, EXIT_DROP, *(LOSS_Q, GAIN_Q, EXIT_RISE) * both_ways):
                self._feeding_cut(w, quantity, states.planes_at_rest[w, quantity])
        for w in self._flow.block.stub_drop if both_ways else ():
            for quantity in _OF_STUBS:
                self._stub_cut(w, quantity, 0.0, 0.0)

    def separate(self, precision: float) -> list[Row]:
        block, model, states, found = self._flow.block, self._flow.switches, self._states, []
        for w, feeds in model.feeds.items():
            if (share := feeds.value or 0.0) > _LEAST_SHARE:
                found.append((w, share, *((x[w].value or 0.0) / share for x in (block.p, block.q, block.start_drop))))
        for w, drop in block.stub_drop.items():
            shares = {stub: model.opens[b].value or 0.0 for b, stub in states.trees.stubs[w].items()}
            total = sum(shares.values())
            found += [
                (s, share, 0, 0, (drop.value or 0.0) / total) for s, share in shares.items() if share > _LEAST_SHARE
            ]
        table = np.array(found).reshape(-1, 5)
        return self.cut(table[:, 0].astype(np.int64), table[:, 1], table[:, 2:], precision)

    def cut(self, chosen: Ints, shares: Floats, points: Floats, precision: float) -> list[Row]:
        """Cut wherever the model falls short, at these states' p, q and drop, by more than their part of the error."""
        states, trees = self._states, self._states.trees
        points = np.c_[np.maximum(points, 0.0) if states.only_consumes else points, np.ones((len(chosen), 2))]
        planes, values = states.planes(chosen, points)
        points[:, LOSS] = values[:, LOSS_P]
        true = np.einsum("sqc,sc->sq", planes, points)
        keys = _QUANTITIES * chosen[:, None] + np.arange(_QUANTITIES)
        reached = np.einsum("sqkc,sc->sqk", self._held.of(keys), points)
        reached = reached.max(axis=2, where=self._held.is_filled(keys), initial=-math.inf)
        reached[:, EXCESS] = np.maximum(reached[:, EXCESS], 0.0)
        short = true - (np.maximum(reached, 0.0) if states.only_consumes else reached)
        short = np.where(np.isfinite(true), np.minimum(short, 1e30), 0.0)
        short[:, GAIN_Q:] *= not states.only_consumes
        loss = float(shares @ np.abs(values[:, LOSS_P]))
        error = shares[:, None] * self._weights(chosen, shares, points, loss) * short
        wanted = (error > precision * loss / max(len(chosen), 1)) & (short > _NEGLIGIBLE)
        # A limit that is broken may be hidden by a shortfall anywhere before it.
        if (values[:, EXCESS] > precision).any():
            wanted |= shares[:, None] * short > np.maximum(precision * np.abs(true), _NEGLIGIBLE)
        rows, done = [], set()
        for index, quantity in sorted(np.argwhere(wanted).tolist(), key=lambda pair: -error[pair[0], pair[1]]):
            state, plane = int(chosen[index]), planes[index, quantity]
            key = int(trees.way[state]), quantity
            if state < len(trees.ways):
                rows.append(self._feeding_cut(state, quantity, plane))
            elif quantity in _OF_STUBS and key[0] in self._flow.block.stub_drop and key not in done:
                done.add(key)
                rows.append(self._stub_cut(*key, plane[DROP], points[index, DROP]))
        return rows

    def _weights(self, chosen: Ints, shares: Floats, points: Floats, loss: float) -> Floats:
        """Reactive loss and voltage drop matter through the losses that they add elsewhere."""
        states, weight = self._states, np.ones((len(chosen), _QUANTITIES))
        marginal_loss = 2 * loss * states.loss_unit_pu / max(float(shares @ np.abs(states.load[chosen])), 1e-300)
        if states.only_consumes:
            weight[:, LOSS_Q] = np.minimum(points[:, DROP] * DROP_UNIT, marginal_loss)
            weight[:, EXIT_DROP] = (
                np.hypot(points[:, P], points[:, Q]) * marginal_loss * DROP_UNIT / states.loss_unit_pu
            )
        else:
            weight[:, [LOSS_Q, GAIN_Q]], weight[:, [EXIT_DROP, EXIT_RISE]] = min(marginal_loss, 1.0), loss * DROP_UNIT
        return weight

    def _feeding_cut(self, w: int, quantity: int, plane: Floats) -> Row:
        block = self._flow.block
        variables = block.p[w], block.q[w], block.start_drop[w], self._flow.switches.feeds[w], block.loss_p[w]
        above = (block.loss_p[w], block.loss_q[w], block.end_drop[w], 0, -block.loss_q[w], -block.end_drop[w])[quantity]
        return self._add(weighted_sum(zip(plane.tolist(), variables, strict=True)) <= above, w, quantity, plane)

    def _stub_cut(self, w: int, quantity: int, slope: float, drop: float) -> Row:
        block, states = self._flow.block, self._states
        stubs = np.array(list(states.trees.stubs[w].values()))
        least, most = states.least_drop[stubs], states.most_drop[stubs]
        points = unloaded(np.clip(drop, least, most))
        planes = states.planes(stubs, points)[0]
        if states.only_consumes:
            planes, steeper = planes[:, quantity], planes[:, quantity, DROP] - slope
            planes[:, DROP] = slope
            planes[:, ONE] += np.minimum(steeper * least, steeper * most)
            terms = [(slope, block.stub_drop[w])]
        else:
            planes = states.planes(stubs, points, planes[:, :, LOSS].min(axis=0))[0][:, quantity]
            terms = [(own, block.own_drop[s]) for own, s in zip(planes[:, DROP].tolist(), stubs.tolist(), strict=True)]
            terms.append((float(planes[0, LOSS]), block.stub_loss_p[w]))
        # The variables hold only what a stub loses beyond the usual.
        beyond = planes[:, ONE] + planes[:, LOSS] * states.usual[stubs, LOSS_P] - states.usual[stubs, quantity]
        terms += zip(beyond.tolist(), (self._flow.switches.opens[b] for b in states.trees.stubs[w]), strict=True)
        above = {LOSS_P: block.stub_loss_p[w], LOSS_Q: block.stub_loss_q[w], GAIN_Q: -block.stub_loss_q[w]}[quantity]
        return self._add(weighted_sum(terms) <= above, stubs, quantity, planes)

    def _add(self, relation: object, states: Ints | int, quantity: int, planes: Floats) -> Row:
        # A plane of EXCESS may be a constant, which holds since a limit is passed only where it is above 0.
        row = self._flow.block.tangents.add(pyo.Constraint.Feasible if relation is True else relation)
        self._held.add(row, _QUANTITIES * states + quantity, planes)
        return row
