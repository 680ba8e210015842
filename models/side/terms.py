"""The terms of a plan: numbers that the plan alone decides, such as `build`, `closed` and the loss."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Generic, Protocol, TypeAlias

import numpy as np

from ...data.arrays import Decision, Floats
from ...data.features import Feature
from ...data.states import Horizon, Supply
from ...physics.evaluation import Study

# An array for each family of terms, indexed by positions in the study's tables.
ByFamily: TypeAlias = Mapping[str, np.ndarray]

_FEATURES = {"closed": Feature.EXTENDED_SWITCHES, "loss_kw": Feature.EXTENDED_LOSS}


class Probe(Protocol):
    def __call__(self, family: str, shape: tuple[int, ...], value: int, nested: bool = False) -> np.ndarray:
        """The binary terms that no plan can set to this value. If they are `nested`, one that is 1 makes all before it
        on the last axis 1."""


class Terms(ABC, Generic[Study]):
    """One problem's terms. A formulation names its own expression for each, in `Formulation.terms`."""

    shared_axes: tuple[int, ...] = (0,)  # along which a family's terms have one cost in the study: the stages at least

    @abstractmethod
    def ranges(self, study: Study) -> Mapping[str, tuple[np.ndarray | float, np.ndarray]]:
        """The least and the most of each term in any feasible plan. The most has the family's shape."""

    @abstractmethod
    def values(self, study: Study, decision: Decision, families: Collection[str]) -> ByFamily:
        """Of these families at least."""

    def feature(self, study: Study, family: str) -> Feature:
        return _FEATURES.get(family, Feature.EXTENDED_INVESTMENTS)

    def repriced(self, study: Study, prices: ByFamily) -> tuple[Study, ByFamily]:
        """The study with as much of these prices in its own costs as they can hold, and how much that is."""
        return study, {}

    def guiding(self, study: Study, prices: ByFamily) -> Study:
        """For heuristics, whose study need not be a relaxation."""
        return self.repriced(study, prices)[0] if prices else study

    def supplied(self, study: Study, supply: Supply) -> Study:
        """With an extension's injections taken off the loads."""
        return study

    def narrowed(self, study: Study, is_ruled_out: Probe) -> Study:
        """The study without the choices that side constraints rule out, where its tables can say so."""
        return study


def as_investment_price(horizon: Horizon, prices: Floats, cost: Floats) -> tuple[Floats, Floats]:
    """The most that can be added to each asset's `cost`, and what that comes to on the term of each stage.

    What stands in a stage pays the fall of `cost_factor` from it to the next. No cost may become negative, and none may
    change where a budget counts it.
    """
    holding = -np.diff(horizon.cost_factor, append=0.0).reshape(-1, *[1] * cost.ndim)
    pays = holding.ravel() > 0
    if not pays.any() or (horizon.budget < np.inf).any():
        return np.zeros(cost.shape), 0 * prices
    added = np.where(np.isfinite(cost), np.maximum((prices[pays] / holding[pays]).min(axis=0), -cost), 0.0)
    return added, holding * added
