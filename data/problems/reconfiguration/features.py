"""The features of a reconfiguration study."""

from ...features import Feature, Features, used
from ..feeder.features import feeder_features
from .study import ReconfigurationStudy


def features(study: ReconfigurationStudy) -> Features:
    return feeder_features(study.feeder) | used({Feature.TRANSIT: study.objective == "transit"})
