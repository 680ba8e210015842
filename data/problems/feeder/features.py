"""The features of a feeder. One that has none only consumes: its flows never reverse, and its voltages only fall."""

from ...features import Feature, Features, used
from .study import Feeder

ACTIVE: Features = frozenset(
    {Feature.REVERSE_FLOW, Feature.SOURCE_GENERATION, Feature.NEGATIVE_REACTANCE, Feature.LOW_CEILING}
)


def feeder_features(feeder: Feeder) -> Features:
    gives = (feeder.load_pu.real < 0) | (feeder.load_pu.imag < 0)
    return used(
        {
            Feature.SCENARIOS: len(feeder.scenarios) > 1,
            Feature.REVERSE_FLOW: gives[:, ~feeder.is_source],
            Feature.SOURCE_GENERATION: gives[:, feeder.is_source],
            Feature.NEGATIVE_REACTANCE: feeder.x_pu < 0,
            Feature.SHUNTS: not feeder.is_plain,
            Feature.LOW_CEILING: not feeder.is_never_too_high,
        }
    )
