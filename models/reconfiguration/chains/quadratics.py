"""Convex quadratics under the AC losses of feeding ways, where the network only consumes.

Let a way pass on p + jq, and write x = (p, q, 1). Losses only add to flows and to drops. So a branch delivers at least
S = the loads behind it, with p + jq if it is on the chain. And its voltage² is at most the u that those flows leave
from the way's least start drop. S and u are linear in x, and 0 < u ≤ V, the highest source's voltage². For any α,

    current² ≥ |S|² / u = 2 Re(α* S) − |α|² u + |S − α u|² / u ≥ 2 Re(α* S) − |α|² u + |S − α u|² / V.
"""

import numpy as np

from ....data.arrays import Floats
from .states import DROP_UNIT, ChainStates

_SWEEPS = 4


class WayQuadratics:
    def __init__(self, states: ChainStates) -> None:
        ways, rows = states.trees.ways, states.rows
        self._rows, self._first = rows, np.array([way.rows[0] for way in ways])
        self._way = np.repeat(np.arange(len(ways)), [way.rows[-1] - way.rows[0] for way in ways])
        count = len(self._way)
        self._impedance, after = rows.impedance[:count], np.flatnonzero(rows.up[:count] >= 0).tolist()
        self._power = power = np.outer(rows.load[:count], [0, 0, 1])
        for k in reversed(after):
            power[rows.up[k]] += power[k]
        power[np.concatenate([way.rows[:-1] for way in ways]), :2] = 1, 1j
        drop, rate = 2 * (self._impedance.conj()[:, None] * power).real, states.drop_per_power
        drop[self._first] += DROP_UNIT * np.c_[rate.real, rate.imag, states.least_drop[: len(ways)]]
        for k in after:
            drop[k] += drop[rows.up[k]]
        self._voltage_sq = [0, 0, rows.top_sq] - drop

    def near(self, passed: Floats) -> Floats:
        """By way, the symmetric A of  loss ≥ x' A x  for the active and for the reactive loss, per unit.

        They are tightest where each way passes on its row of `passed`.
        """
        x, power, voltage_sq = np.c_[passed, np.ones(len(passed))][self._way], self._power, self._voltage_sq
        there_sq = np.maximum((voltage_sq * x).sum(axis=1), self._rows.least_sq[: len(x)])
        alpha = ((power * x).sum(axis=1) / there_sq)[:, None]
        off = power - alpha * voltage_sq
        current_sq = (off[:, :, None] * off[:, None].conj()).real / self._rows.top_sq
        half_plane = (alpha.conj() * power).real - np.abs(alpha) ** 2 * voltage_sq / 2
        current_sq[:, 2] += half_plane
        current_sq[:, :, 2] += half_plane
        parts = np.c_[self._impedance.real, self._impedance.imag]
        return np.add.reduceat(parts[:, :, None, None] * current_sq[:, None], self._first)


def least_in_box(form: Floats, linear: Floats, most: Floats) -> tuple[Floats, Floats]:
    """By way, a bound on  x' form x + linear · (p, q)  for p and q from 0 to `most`, and a point that about attains it.

    The function is convex, so its tangent at that point lies under it.
    """
    x = np.outer(np.ones(len(most)), [0, 0, 1])

    def slope(part: int) -> Floats:
        return 2 * np.einsum("wi,wi->w", form[:, part], x) + linear[:, part]

    for part in (0, 1) * _SWEEPS:
        x[:, part] = np.clip(x[:, part] - slope(part) / (2 * form[:, part, part] + 1e-100), 0, most)
    passed, slopes = x[:, :2], np.c_[slope(0), slope(1)]
    value = np.einsum("wij,wi,wj->w", form, x, x) + (linear * passed).sum(axis=1)
    return value + np.minimum(-slopes * passed, slopes * (most[:, None] - passed)).sum(axis=1), passed
