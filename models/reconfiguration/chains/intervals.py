"""Interval propagation (Moore, 1966): what a tree can do over ranges of its inputs, in either direction of flow."""

import numpy as np

from ....data.arrays import Floats, Ints
from ....physics.compiling import inner_kernel, kernel
from .planes import LOSS_P, ONE, PlaneRoom, TreeRows, linearise, new_room, seed, weigh

_SWEEPS = 12
_NO_EXIT = np.int64(-1)
_FINEST_STEP_SQ = 2e-6
# The columns of a box. Each holds the least, and the next one the most.
_ACTIVE, _REACTIVE, _VOLTAGE, _CURRENT = range(0, 8, 2)


def tighten_starts(rows: TreeRows, trees: Ints, start_sq: Floats) -> None:
    """Shave each tree's range of voltage² at its start, a row of least and most. It may become empty."""
    _tighten_starts(rows, trees, start_sq, _new_box(trees))


def loss_ceilings(rows: TreeRows, trees: Ints, ranges: Floats) -> Floats:
    """A plane over each tree's active loss, within its ranges of p, q and drop: the tangent at their middle, raised by
    Σ M s at each branch's largest s."""
    planes, points = np.zeros((len(trees), 5)), np.c_[ranges.mean(axis=2), np.ones(len(trees))]
    _fill_ceilings(rows, trees, np.ascontiguousarray(ranges), points, new_room(trees), _new_box(trees), planes)
    return planes


def _new_box(trees: Ints) -> Floats:
    """The last row has the power that the tree passes on."""
    return np.zeros((int((trees[:, 1] - trees[:, 0]).max(initial=0)) + 1, 8))


@kernel
def _fill_ceilings(
    rows: TreeRows, trees: Ints, ranges: Floats, points: Floats, room: PlaneRoom, box: Floats, planes: Floats
) -> None:
    for t in range(len(trees)):
        first, count, exit_ = trees[t, 0], trees[t, 1] - trees[t, 0], trees[t, 2] - trees[t, 0]
        linearise(rows, first, count, exit_, points[t], room)
        seed(rows, first, count, exit_, points[t], room, np.int64(LOSS_P), planes[t])
        weigh(rows, first, count, room, room.weights[LOSS_P])
        for column in range(4):
            box[-1, column] = ranges[t, column // 2, column % 2]
        start_sq = rows.top_sq - ranges[t, 2, 1], rows.top_sq - ranges[t, 2, 0]
        for k in range(count if _may_hold(rows, first, count, exit_, start_sq[0], start_sq[1], box) else 0):
            inner, own = 1 / rows.gain_sq[first + k], box[k]
            _add(own, -inner * room.alpha[k], own[_VOLTAGE], own[_VOLTAGE + 1])
            most = _squares(own[_ACTIVE], own[_ACTIVE + 1])[1] + _squares(own[_REACTIVE], own[_REACTIVE + 1])[1]
            planes[t, ONE] += max(room.weights[LOSS_P, k], 0.0) * most / (inner * own[_VOLTAGE])


@kernel
def _tighten_starts(rows: TreeRows, trees: Ints, start_sq: Floats, box: Floats) -> None:
    for t in range(len(trees)):
        first, count, span = trees[t, 0], trees[t, 1] - trees[t, 0], start_sq[t]
        for end in range(2):
            inwards, step = 1.0 - 2 * end, span[1] - span[0]
            if step < 0 or _may_hold(rows, first, count, _NO_EXIT, span[end], span[end], box):
                continue
            while span[0] <= span[1]:
                other = span[end] + inwards * step
                if not _may_hold(rows, first, count, _NO_EXIT, min(other, span[end]), max(other, span[end]), box):
                    span[end] = other if step < span[1] - span[0] else other + inwards
                    step = min(step, span[1] - span[0])
                elif step > _FINEST_STEP_SQ:
                    step /= 2
                else:
                    break


@inner_kernel
def _may_hold(rows: TreeRows, first: int, count: int, exit_: int, least_sq: float, most_sq: float, box: Floats) -> bool:
    """False only if no power flow from a start in this range keeps the limits."""
    for k in range(count):
        box[k, _VOLTAGE], box[k, _VOLTAGE + 1] = rows.least_sq[first + k], rows.most_sq[first + k]
    for _ in range(_SWEEPS):
        _propagate_flows(rows, first, count, exit_, box)
        gained = 0.0
        for k in range(count):
            row, own = first + k, box[k]
            up, z = rows.up[row], rows.impedance[row]
            low, high = (box[up - first, _VOLTAGE], box[up - first, _VOLTAGE + 1]) if up >= 0 else (least_sq, most_sq)
            if _is_overloaded(rows, row, own, low, high):
                return False
            for column, factor in ((_ACTIVE, 2 * z.real), (_REACTIVE, 2 * z.imag), (_CURRENT, abs(z) ** 2)):
                least, most = _times(-factor, own[column], own[column + 1])
                low, high = low + least, high + most
            low, high = max(low * rows.gain_sq[row], own[_VOLTAGE]), min(high * rows.gain_sq[row], own[_VOLTAGE + 1])
            if low > high + 1e-12:
                return False
            gained = max(gained, own[_VOLTAGE + 1] - own[_VOLTAGE] - (high - low))
            own[_VOLTAGE], own[_VOLTAGE + 1] = min(low, high), max(low, high)
        if gained < 0.1 * _FINEST_STEP_SQ:
            break
    return True


@inner_kernel
def _propagate_flows(rows: TreeRows, first: int, count: int, exit_: int, box: Floats) -> None:
    for k in range(count):
        load = rows.load[first + k]
        box[k, _ACTIVE], box[k, _ACTIVE + 1] = load.real, load.real
        box[k, _REACTIVE], box[k, _REACTIVE + 1] = load.imag, load.imag
        _add(box[k], rows.shunt[first + k], box[k, _VOLTAGE], box[k, _VOLTAGE + 1])
    for column in range(4 if exit_ >= 0 else 0):
        box[exit_, column] += box[-1, column]
    for k in range(count - 1, -1, -1):
        row, own = first + k, box[k]
        p, q = _squares(own[_ACTIVE], own[_ACTIVE + 1]), _squares(own[_REACTIVE], own[_REACTIVE + 1])
        own[_CURRENT] = (p[0] + q[0]) * rows.gain_sq[row] / own[_VOLTAGE + 1]
        own[_CURRENT + 1] = min((p[1] + q[1]) * rows.gain_sq[row] / own[_VOLTAGE], rows.most_current[row] ** 2)
        own[_CURRENT + 1] = max(own[_CURRENT + 1], own[_CURRENT])
        if rows.up[row] >= 0:
            parent = box[rows.up[row] - first]
            for column in range(4):
                parent[column] += own[column]
            _add(parent, rows.impedance[row], own[_CURRENT], own[_CURRENT + 1])
            _add(parent, rows.start_shunt[row], parent[_VOLTAGE], parent[_VOLTAGE + 1])


@inner_kernel
def _is_overloaded(rows: TreeRows, row: int, own: Floats, least_sq: float, most_sq: float) -> bool:
    """At either end, given the range of voltage² before the branch."""
    half, inner = rows.half_charging[row], 1 / rows.gain_sq[row]
    far, near = _times(half * inner, own[_VOLTAGE], own[_VOLTAGE + 1]), _times(-half, least_sq, most_sq)
    leaving = (
        _squares(own[_ACTIVE], own[_ACTIVE + 1])[0] + _squares(own[_REACTIVE] + far[0], own[_REACTIVE + 1] + far[1])[0]
    )
    p = _times(rows.impedance[row].real, own[_CURRENT], own[_CURRENT + 1])
    q = _times(rows.impedance[row].imag, own[_CURRENT], own[_CURRENT + 1])
    entering = _squares(own[_ACTIVE] + p[0], own[_ACTIVE + 1] + p[1])[0]
    entering += _squares(own[_REACTIVE] + q[0] + near[0], own[_REACTIVE + 1] + q[1] + near[1])[0]
    return max(leaving / (inner * own[_VOLTAGE + 1]), entering / most_sq) > rows.rating_sq[row]


@inner_kernel
def _add(box: Floats, power: complex, low: float, high: float) -> None:
    """This power times a factor in a range."""
    for column, part in ((_ACTIVE, power.real), (_REACTIVE, power.imag)):
        least, most = _times(part, low, high)
        box[column] += least
        box[column + 1] += most


@inner_kernel
def _times(factor: float, low: float, high: float) -> tuple[float, float]:
    return min(factor * low, factor * high), max(factor * low, factor * high)


@inner_kernel
def _squares(low: float, high: float) -> tuple[float, float]:
    return max(low, -high, 0.0) ** 2, max(-low, high) ** 2
