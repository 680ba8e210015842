"""The utilities' habit, against which a plan's saving is measured: buy once, for the final year's peak."""

import numpy as np

from ...data.arrays import Decision, Flags
from ...data.problems.transformer.study import TransformerStudy
from .withstand import service_years, years_carried


def habit(study: TransformerStudy) -> tuple[Decision, Flags]:
    """The habit's plan, and the substations that have one. It takes no notice of budgets.

    An existing unit stays as long as it can. Then, of the sizes that may follow it and carry every year left, comes
    the smallest that is rated for the final peak, or else the largest. That is renewed whenever its life ends.
    """
    substations, sizes = np.arange(len(study.substation_ids)), np.arange(len(study.size_kva))
    kept_years = service_years(study)[1]
    years_left = study.years - kept_years
    lasts = years_carried(study)[substations, :, np.minimum(kept_years, study.years - 1)] >= years_left[:, None]
    fits = lasts & study.allowed & (sizes >= (study.existing + ~study.may_renew)[:, None])
    rated = fits & (study.size_kva >= study.peak_kva[:, -1:])
    size = np.where(rated.any(axis=1), rated.argmax(axis=1), (fits * sizes).argmax(axis=1))
    since = np.arange(study.years) - kept_years[:, None]
    buys = (since >= 0) & (since % study.life_years == 0) & fits.any(axis=1, keepdims=True)
    return np.where(buys, size[:, None], study.no_purchases()), fits.any(axis=1) | (years_left == 0)
