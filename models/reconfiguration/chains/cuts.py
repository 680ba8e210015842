"""The cuts that bring the chain model up to the AC equations from below."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ....data.arrays import Floats, Ints
from ...feeder.held_cuts import HeldCuts
from ...formulation import Model, Row, Variable
from .states import DROP_UNIT, ChainStates, unloaded
from .tree_tangents import DROP, EXCESS, EXIT_DROP, LOSS_P, LOSS_Q, ONE, P, Q

_NEGLIGIBLE = 1e-6


def weighted_sum(terms: Iterable[tuple[float, Variable]]) -> Any:
    return pyo.quicksum(coefficient * variable for coefficient, variable in terms if coefficient)


class ChainCuts:
    """A plane a of a feeding way gives  variable ≥ a · (p, q, start_drop, feeds),  which is 0 unless the way feeds.

    A way's stubs share their variables, so a plane of one stub is lifted to them all: the cut has its slope, and
    for each stub the highest intercept that stays under that stub's own plane over its range of drops.
    """

    def __init__(self, model: Model, states: ChainStates) -> None:
        self._model, self._states = model, states
        model.tangents = pyo.ConstraintList()
        # A key is 4 × the state + the quantity.
        self._held, stubs = HeldCuts(4 * len(states.way), 4), np.arange(len(states.ways), len(states.way))
        for quantity in (LOSS_P, LOSS_Q):
            self._held.add(None, 4 * stubs + quantity, np.outer(states.least[stubs, quantity], np.eye(4)[ONE]))

    def seed(self) -> None:
        """Each way's loss and drop when it passes nothing on."""
        for w in self._states.can_feed:
            for quantity in (LOSS_P, EXIT_DROP):
                self._feeding_cut(w, quantity, self._states.planes_at_rest[w, quantity])

    def cut(self, chosen: Ints, shares: Floats, points: Floats, precision: float) -> list[Row]:
        """Cut wherever the model falls short, at these states' points, by more than their part of the error allowed.

        Reactive loss and voltage drop matter through the losses that they add elsewhere.
        """
        states = self._states
        planes = states.planes(chosen, points)
        true = np.einsum("sqc,sc->sq", planes, points)
        held = self._held.of(4 * chosen[:, None] + np.arange(4))
        short = true - np.einsum("sqkc,sc->sqk", held, points).max(axis=2, initial=0.0)
        loss = float(shares @ true[:, LOSS_P])
        marginal_loss = 2 * loss * states.loss_unit_pu / max(float(shares @ np.abs(states.load[chosen])), 1e-300)
        weight = np.ones_like(short)
        weight[:, LOSS_Q] = np.minimum(points[:, DROP] * DROP_UNIT, marginal_loss)
        weight[:, EXIT_DROP] = np.hypot(points[:, P], points[:, Q]) * marginal_loss * DROP_UNIT / states.loss_unit_pu
        error = shares[:, None] * weight * short
        wanted = (error > precision * loss / max(len(chosen), 1)) & (short > _NEGLIGIBLE)
        # A limit that is broken may be hidden by a shortfall anywhere before it.
        if (true[:, EXCESS] > precision).any():
            wanted |= shares[:, None] * short > np.maximum(precision * np.abs(true), _NEGLIGIBLE)
        rows, lifted = [], set()
        for index, quantity in sorted(np.argwhere(wanted).tolist(), key=lambda pair: -error[pair[0], pair[1]]):
            state, plane = int(chosen[index]), planes[index, quantity]
            if state < len(states.ways):
                rows.append(self._feeding_cut(state, quantity, plane))
            elif quantity in (LOSS_P, LOSS_Q) and (key := (int(states.way[state]), quantity)) not in lifted:
                lifted.add(key)
                rows.append(self._stub_cut(*key, plane[DROP], points[index, DROP]))
        return rows

    def _feeding_cut(self, w: int, quantity: int, plane: Floats) -> Row:
        model = self._model
        variables = model.p[w], model.q[w], model.start_drop[w], model.feeds[w]
        above = (model.loss_p[w], model.loss_q[w], model.end_drop[w], 0)[quantity]
        return self._add(weighted_sum(zip(plane.tolist(), variables, strict=True)) <= above, w, quantity, plane)

    def _stub_cut(self, w: int, quantity: int, slope: float, drop: float) -> Row:
        model, states = self._model, self._states
        stubs = np.array(list(states.stubs[w].values()))
        least, most = states.least_drop[stubs], states.most_drop[stubs]
        own = states.planes(stubs, unloaded(np.clip(drop, least, most)))[:, quantity]
        lifted, steeper = np.zeros((len(stubs), 4)), own[:, DROP] - slope
        lifted[:, DROP] = slope
        lifted[:, ONE] = own[:, ONE] + np.minimum(steeper * least, steeper * most)
        intercepts = (lifted[:, ONE] - states.least[stubs, quantity]).tolist()
        terms = [(slope, model.stub_drop[w]), *zip(intercepts, (model.opens[b] for b in states.stubs[w]), strict=True)]
        above = (model.stub_loss_p, model.stub_loss_q)[quantity][w]
        return self._add(weighted_sum(terms) <= above, stubs, quantity, lifted)

    def _add(self, relation: Any, states: Any, quantity: int, planes: Floats) -> Row:
        # A plane of EXCESS may be a constant, which holds since a limit is passed only where it is above 0.
        row = self._model.tangents.add(pyo.Constraint.Feasible if relation is True else relation)
        self._held.add(row, 4 * states + quantity, planes)
        return row
