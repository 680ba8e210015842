"""The outages that a dispatch survives as it is, by distribution factors. The others need a dispatch of their own."""

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from ...data.arrays import Flags, Floats, Ints
from ...data.problems.transmission.study import TransmissionStudy
from .dcflow import TOLERANCE_MW, incidence, islands

# Fewer outages are solved one by one sooner than they are screened.
_WORTH_SCREENING = 40
_AT_ONCE = 128


class Screen:
    """A circuit's loss acts on the rest like a transfer between its ends, of its flow / (1 − its share of one)."""

    def __init__(self, study: TransmissionStudy, circuits: Ints) -> None:
        self._study, self._circuits, self._leaving = study, circuits, incidence(study).tocsr()
        self._susceptance = ~study.is_dc / study.reactance_pu
        laplacian = self._leaving.T @ diags_array(circuits * self._susceptance) @ self._leaving
        grounding = np.zeros(len(study.bus_ids))
        grounding[np.unique(islands(study, circuits * ~study.is_dc), return_index=True)[1]] = 1.0
        try:
            self._factors = splu((laplacian + diags_array(grounding * (1 + abs(laplacian.diagonal())))).tocsc())
        except RuntimeError:  # negative reactances can cancel
            self._factors = None

    def survived(self, flow_mw: Floats, outages: Ints) -> Flags:
        if self._factors is None or not len(outages):
            return np.zeros(len(outages), dtype=bool)
        batches = np.split(outages, range(_AT_ONCE, len(outages), _AT_ONCE))
        with np.errstate(all="ignore"):
            return np.concatenate([self._survived(flow_mw, batch) for batch in batches])

    def _survived(self, flow_mw: Floats, outages: Ints) -> Flags:
        """The new flows follow from angles, so they are a true state if they balance, however roughly solved."""
        circuits, lost = self._circuits[:, None], (outages, np.arange(len(outages)))
        each_mw = flow_mw[:, None] / np.maximum(circuits, 1)
        share = self._susceptance[:, None] * (self._leaving @ self._factors.solve(self._leaving[outages].T.toarray()))
        each_mw = each_mw + share * (each_mw[outages, 0] / (1 - share[lost]))
        live = np.repeat(circuits, len(outages), axis=1)
        live[lost] -= 1
        low, high = (end[:, None] for end in self._study.circuit_range_mw(True))
        is_within = (live == 0) | (live * np.maximum(each_mw - high, low - each_mw) <= 0.01 * TOLERANCE_MW)
        mismatch_mw = np.abs(self._leaving.T @ (live * each_mw - flow_mw[:, None])).sum(axis=0)
        return is_within.all(axis=0) & (mismatch_mw <= 0.1 * TOLERANCE_MW)


def doubtful_outages(study: TransmissionStudy, circuits: Ints, flow_mw: Floats | None) -> list[int]:
    """The corridors with a circuit to lose, less those whose loss these feasible flows survive."""
    outages = np.flatnonzero(circuits * study.n_minus_1)
    if flow_mw is not None and len(outages) > _WORTH_SCREENING:
        outages = outages[~Screen(study, circuits).survived(flow_mw, outages)]
    return outages.tolist()
