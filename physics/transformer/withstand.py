"""Which sizes carry which years' loads. The model takes `years_carried` from here, and nothing else of `physics`."""

from weakref import WeakKeyDictionary

import numpy as np

from ...data.arrays import Flags, Floats, Ints
from ...data.problems.transformer.study import NO_UNIT, TransformerStudy
from .thermal import Cooling, loading_limit_pu, peaks_and_ageing

_limits_kva: WeakKeyDictionary[TransformerStudy, Floats] = WeakKeyDictionary()


def _cooling(study: TransformerStudy) -> Cooling:
    return Cooling(study.ambient_c, study.top_oil_rise_k, study.hot_spot_rise_k)


def peak_limit_kva(study: TransformerStudy) -> Floats:
    """Substation × size: the highest peak load that keeps the hot spot within its limit."""
    if study not in _limits_kva:
        units = list(zip(study.load_loss_kw / study.no_load_loss_kw, study.oil_time_constant_h, strict=True))
        cooling, limit_c = _cooling(study), study.hot_spot_limit_c
        limit_pu = [
            [loading_limit_pu(profile_pu, study.step_h, ratio, oil_h, cooling, limit_c) for ratio, oil_h in units]
            for profile_pu in study.profiles_pu
        ]
        _limits_kva[study] = (np.array(limit_pu) * study.size_kva)[study.profile]
    return _limits_kva[study]


def carries(study: TransformerStudy) -> Flags:
    """Substation × size × year. Under a falling load, a size may carry the late years only."""
    return study.peak_kva[:, None, :] <= peak_limit_kva(study)[:, :, None]


def years_carried(study: TransformerStudy) -> Ints:
    """Substation × size × year: for how many years in a row, from that one on, the size carries the load."""
    run = carries(study).astype(np.int64)
    for year in range(study.years - 2, -1, -1):
        run[:, :, year] *= 1 + run[:, :, year + 1]
    return run


def service_years(study: TransformerStudy) -> tuple[Ints, Ints]:
    """The most years that a new unit may serve (substation × size × first year), and that each existing one may."""
    run = years_carried(study)
    new = np.minimum(run, study.life_years) * study.allowed[:, :, None]
    life_left = np.floor(np.maximum(study.life_years - study.existing_age_years, 0)).astype(np.int64)
    kept = np.minimum(run[np.arange(len(life_left)), study.existing, 0], life_left)
    return new, np.where(study.existing != NO_UNIT, kept, 0)


def temperatures(study: TransformerStudy, substation: Ints, size: Ints, year: Ints) -> tuple[Floats, Floats]:
    """The peak hot spot and the ageing rate of each listed unit. All three lists hold positions, counted from 0."""
    return peaks_and_ageing(
        study.profiles_pu,
        study.profile[substation],
        study.peak_kva[substation, year] / study.size_kva[size],
        study.step_h,
        (study.load_loss_kw / study.no_load_loss_kw)[size],
        study.oil_time_constant_h[size],
        _cooling(study),
    )
