"""The features of an expansion study."""

import numpy as np

from ...features import Feature, Features, horizon_features, used
from ..feeder.features import feeder_features
from .study import ExpansionStudy


def features(study: ExpansionStudy) -> Features:
    return horizon_features(study.horizon).union(*map(_of_stage, study.stages))


def _of_stage(study: ExpansionStudy) -> Features:
    feeder, only_consumes = study.feeder, study.only_consumes
    lies_above = feeder.voltage_min_pu[~feeder.is_source] > feeder.source_voltage_pu[feeder.is_source].min()
    unpriced = np.zeros(len(feeder.scenarios))
    return feeder_features(feeder) | used(
        {
            Feature.SHUNTS: not study.is_plain,
            Feature.NEGATIVE_REACTANCE: study.choice_x_pu[study.usable] < 0,
            Feature.HIGH_FLOOR: not only_consumes and lies_above,
            Feature.SEVERAL_PEAKS: len(study.substation_bus)
            and len(feeder.nondominated_scenarios(unpriced, only_consumes)) > 1,
        }
    )
