"""What a solve may use that not every route to a bound can handle."""

from collections.abc import Mapping
from enum import StrEnum

import numpy as np

from .states import Horizon


class Feature(StrEnum):
    """Each reads as the end of "it does not support"."""

    STAGES = "stages"
    BUDGETS = "budgets"
    SCENARIOS = "scenarios"
    NEGATIVE_REACTANCE = "negative reactances"

    OUTAGES = "outages"
    PRICED_DISPATCH = "priced dispatch"
    SCENARIO_PRICES = "prices that differ by scenario"
    DC_LINKS = "DC links"
    PHASE_SHIFTS = "phase shifts"
    ANGLE_LIMITS = "angle limits"
    UNBOUNDED_FLOWS = "flows that no limit bounds"

    REVERSE_FLOW = "reverse flow"
    SOURCE_GENERATION = "generation at a source's bus"
    SHUNTS = "shunts, charging or ratios"
    LOW_CEILING = "an upper voltage limit under a source's voltage"
    HIGH_FLOOR = "a lower voltage limit that only a rise in voltage can meet"
    TRANSIT = "the objective transit"
    SEVERAL_PEAKS = "a substation that several scenarios may overload"

    EXTENDED_INVESTMENTS = "an extension on what is built, or a constant cost"
    EXTENDED_SWITCHES = "an extension on the switches"
    EXTENDED_LOSS = "an extension on the loss"
    EXTENDED_LOSSES = "an extension on the losses of several states"
    EXTENDED_VARIABLES = "an extension's own variables"
    EXTENDED_UNBOUNDED = "an extension's variable that nothing bounds"
    EXTENDED_NONLINEAR = "an extension that is not linear"
    EXTENDED_STATE = "an extension that reads a state of the network"
    EXTENDED_STATES = "an extension that ties several states"
    EXTENDED_SUPPLY = "an extension that changes the supply, the states or the freedom of angles"
    EXTENDED_PHYSICS = "the judge 'model'"

    OTHER_SOLVER = "a solver other than HiGHS"
    SOLVER_OPTIONS = "options for the solver"


Features = frozenset[Feature]

HORIZON: Features = frozenset({Feature.STAGES, Feature.BUDGETS, Feature.SCENARIOS})
ANY_SOLVER: Features = frozenset({Feature.OTHER_SOLVER, Feature.SOLVER_OPTIONS})
# What side constraints hold exactly. Those on the decisions alone mean the same in any scenarios.
ON_DECISIONS: Features = frozenset({Feature.EXTENDED_INVESTMENTS, Feature.EXTENDED_SWITCHES})
SIDE: Features = ON_DECISIONS | {Feature.EXTENDED_LOSS, Feature.EXTENDED_LOSSES, Feature.EXTENDED_VARIABLES}
# What they leave out, so that they are only a relaxation.
BEYOND_SIDE: Features = frozenset({Feature.EXTENDED_NONLINEAR, Feature.EXTENDED_STATE, Feature.EXTENDED_STATES})
# A bound on the plain case holds under these, once the least that the extension can cost is added to it.
RESTRICTIONS: Features = SIDE | BEYOND_SIDE | {Feature.EXTENDED_UNBOUNDED}


def used(features: Mapping[Feature, object]) -> Features:
    return frozenset(feature for feature, is_used in features.items() if np.any(np.asarray(is_used)))


def horizon_features(horizon: Horizon) -> Features:
    """A single stage counts too, if it has a factor."""
    factors = np.r_[horizon.cost_factor, horizon.operation_factor]
    return used(
        {
            Feature.STAGES: horizon.stages > 1 or factors != 1,
            Feature.BUDGETS: horizon.budget < np.inf,
            Feature.SCENARIOS: horizon.scenarios > 1,
        }
    )
