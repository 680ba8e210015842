"""The outages that a dispatch survives as it is, by distribution factors. The others need a dispatch of their own."""

import threading
from collections.abc import Iterator

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from ...data.arrays import Flags, Floats, Ints
from ...data.problems.transmission.study import TransmissionStudy
from .dcflow import TOLERANCE_MW, incidence, islands

# Fewer outages are solved one by one sooner than they are screened.
_WORTH_SCREENING = 40
_AT_ONCE = 128
_KEPT = threading.local()


class Screen:
    """A circuit's loss acts on the rest like a transfer between its ends, of its flow / (1 − its share of one)."""

    def __init__(self, study: TransmissionStudy, circuits: Ints) -> None:
        self._study, self._circuits, self._leaving = study, circuits, incidence(study).tocsr()
        self._arriving, self._last_shares = self._leaving.T.tocsr(), (b"", np.zeros((0, 0)))
        self._susceptance = ~study.is_dc / study.reactance_pu
        laplacian = self._leaving.T @ diags_array(circuits * self._susceptance) @ self._leaving
        grounding = np.zeros(len(study.bus_ids))
        grounding[np.unique(islands(study, circuits * ~study.is_dc), return_index=True)[1]] = 1.0
        try:
            self._factors = splu((laplacian + diags_array(grounding * (1 + abs(laplacian.diagonal())))).tocsc())
        except RuntimeError:  # negative reactances can cancel
            self._factors = None

    def is_of(self, study: TransmissionStudy, circuits: Ints) -> bool:
        return study is self._study and np.array_equal(circuits, self._circuits)

    def flows_mw(self, flow_mw: Floats, outages: Ints) -> Iterator[tuple[int, Floats | None]]:
        """Each outage, with the corridors' flows after it if they keep their limits."""
        for first in range(0, len(outages), _AT_ONCE):
            batch = outages[first : first + _AT_ONCE]
            with np.errstate(all="ignore"):
                after_mw, survives = self._after(flow_mw, batch)
            yield from ((c, after_mw[:, k] if survives[k] else None) for k, c in enumerate(batch.tolist()))

    def _shares(self, outages: Ints) -> Floats:
        """The last are kept, since every scenario asks for the same."""
        key, shares = self._last_shares
        if key != outages.tobytes():
            transfers = self._leaving[outages].T.toarray()
            angles = transfers * np.nan if self._factors is None else self._factors.solve(transfers)
            self._last_shares = outages.tobytes(), (shares := self._susceptance[:, None] * (self._leaving @ angles))
        return shares

    def _after(self, flow_mw: Floats, outages: Ints) -> tuple[Floats, Flags]:
        """The new flows follow from angles, so they are a true state if they balance, however roughly solved."""
        circuits, lost, share = self._circuits[:, None], (outages, np.arange(len(outages))), self._shares(outages)
        each_mw = flow_mw[:, None] / np.maximum(circuits, 1)
        each_mw = each_mw + share * (each_mw[outages, 0] / (1 - share[lost]))
        live = np.repeat(circuits, len(outages), axis=1)
        live[lost] -= 1
        low, high = (end[:, None] for end in self._study.circuit_range_mw(True))
        is_within = (live == 0) | (live * np.maximum(each_mw - high, low - each_mw) <= 0.01 * TOLERANCE_MW)
        mismatch_mw = np.abs(self._arriving @ (live * each_mw - flow_mw[:, None])).sum(axis=0)
        return live * each_mw, is_within.all(axis=0) & (mismatch_mw <= 0.1 * TOLERANCE_MW)


def screened_outages(
    study: TransmissionStudy, circuits: Ints, flow_mw: Floats | None
) -> Iterator[tuple[int, Floats | None]]:
    """The corridors with a circuit to lose, each with the flows after that if these feasible ones survive it."""
    outages = np.flatnonzero(circuits * study.n_minus_1)
    if flow_mw is None or len(outages) * study.horizon.scenarios <= _WORTH_SCREENING:
        return ((outage, None) for outage in outages.tolist())
    screen = getattr(_KEPT, "screen", None)
    if screen is None or not screen.is_of(study, circuits):
        screen = _KEPT.screen = Screen(study, circuits.copy())
    return screen.flows_mw(flow_mw, outages)
