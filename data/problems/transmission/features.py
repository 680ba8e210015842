"""The features of a transmission study."""

from dataclasses import replace

import numpy as np

from ...features import Feature, Features, horizon_features, used
from .study import TransmissionStudy
from .unlimited import exchange_limits_mw


def features(study: TransmissionStudy) -> Features:
    prices, is_usable = study.by_state("cost_per_mwh"), study.existing + study.max_new > 0
    widest = replace(
        study.conditions[0],
        unit_min_mw=study.by_state("unit_min_mw").min(axis=(0, 1)),
        unit_max_mw=study.by_state("unit_max_mw").max(axis=(0, 1)),
    )
    circles = ((study.reactance_pu < 0) | study.is_dc) & np.isinf(study.circuit_range_mw(False)).any(axis=0)
    is_unbounded = (circles & is_usable).any() or np.isinf(exchange_limits_mw(study, widest, False)).any()
    return horizon_features(study.horizon) | used(
        {
            Feature.OUTAGES: study.n_minus_1,
            Feature.PRICED_DISPATCH: study.has_costs,
            Feature.SCENARIO_PRICES: prices != prices[:, :1],
            Feature.DC_LINKS: study.is_dc,
            Feature.PHASE_SHIFTS: study.shift,
            Feature.ANGLE_LIMITS: np.isfinite([study.angle_min, study.angle_max]),
            Feature.NEGATIVE_REACTANCE: study.reactance_pu < 0,
            Feature.UNBOUNDED_FLOWS: is_unbounded,
        }
    )
