"""Side constraints over the counts of the slots, for the Benders master."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from ....data.arrays import Floats, Ints
from ...side.constraints import Side

_MOST_AT_ONCE = 12


class CountSide:
    """Each binary of the analyst's is one more slot, after the `corridors` of each stage.

    Each other variable of theirs is a column from 0, at its cheaper bound, to 1. All rows have a lower limit only.
    Those with such a column stand in every master, as `mixed`, and the others are cuts once they are broken.
    """

    def __init__(self, side: Side, corridors: Ints, stages: int, counts: int) -> None:
        is_binary = side.is_own & side.is_integer & (side.high - side.low == 1)
        binaries, amounts = np.flatnonzero(is_binary), np.flatnonzero(side.is_own & ~is_binary)
        self.shape = counts, stages * len(corridors) + len(binaries)
        builds = np.flatnonzero(~side.is_own)
        stage, corridor, k = side.position[builds].T
        term, count = np.nonzero(np.arange(counts) > k[:, None])
        slots = np.r_[
            (stage * len(corridors) + np.searchsorted(corridors, corridor))[term],
            stages * len(corridors) + np.arange(len(binaries)),
        ]
        places = np.r_[count, np.ones(len(binaries), dtype=np.int64)] * self.shape[1] + slots
        start = np.where(is_binary | (side.costs >= 0), side.low, side.high) * side.is_own
        step = (side.low + side.high - 2 * start)[amounts]
        size = int(np.prod(self.shape))
        entries = np.r_[builds[term], binaries, amounts], np.r_[places, size + np.arange(len(amounts))]
        by_place = csr_array((np.r_[np.ones(len(places)), step], entries), (len(start), size + len(amounts)))
        costs = side.costs @ by_place
        self.cost, self.amount_cost = costs[:size].reshape(self.shape), costs[size:]
        self.constant = side.constant + float(side.costs @ start)
        rows = side.lenient_rows.at_most()
        matrix = csr_array((-rows.value, (rows.row, rows.column)), (len(rows), len(start))) @ by_place
        lower = rows.activity(start) - rows.upper
        is_mixed = np.diff(matrix[:, size:].indptr) > 0
        self._cuts, self._rhs = matrix[np.flatnonzero(~is_mixed)][:, :size], lower[~is_mixed]
        self.mixed, self.mixed_lower = matrix[np.flatnonzero(is_mixed)], lower[is_mixed]

    def broken_rows(self, exactly: Floats) -> Iterator[tuple[Floats, float]]:
        lacking = self._rhs - self._cuts @ exactly.ravel()
        for row in np.argsort(-lacking)[: min(np.count_nonzero(lacking > 0), _MOST_AT_ONCE)].tolist():
            yield self._cuts[[row]].toarray().reshape(self.shape), float(self._rhs[row])
