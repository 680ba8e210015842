"""The cuts that a model holds, as arrays, so that none is added twice."""

from typing import Any

import numpy as np

from ..formulation import Row


class HeldCuts:
    """For each key, the coefficients of its cuts. An empty slot holds zeros, which stand for the bound 0."""

    def __init__(self, keys: int, width: int) -> None:
        self._slots, self._count = np.zeros((keys, 4, width)), np.zeros(keys, dtype=np.int64)
        self._cuts: list[tuple[Row | None, Any, Any]] = []

    def add(self, row: Row | None, keys: Any, coefficients: Any) -> None:
        """A row may hold for several keys. What has no row holds by the model's bounds."""
        slots = self._count[keys]
        if np.max(slots, initial=0) + 1 >= self._slots.shape[1]:
            self._slots = np.hstack([self._slots, np.zeros_like(self._slots)])
        self._slots[keys, slots] = coefficients
        self._count[keys] += 1
        self._cuts.append((row, keys, coefficients))

    def of(self, keys: Any) -> np.ndarray:
        """By key, slot and coefficient. The cut loop deactivates cuts that turned out slack, and those are gone."""
        if len(kept := [cut for cut in self._cuts if cut[0] is None or cut[0].active]) < len(self._cuts):
            self._cuts, self._slots[:], self._count[:] = [], 0, 0
            for cut in kept:
                self.add(*cut)
        return self._slots[keys]

    def is_filled(self, keys: Any) -> np.ndarray:
        return np.arange(self._slots.shape[1]) < self._count[keys][..., None]
