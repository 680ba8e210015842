"""The terms of a transformer plan: buy and retire, each by substation, year and size."""

from collections.abc import Collection, Mapping

import numpy as np

from ...data.arrays import Decision, Floats
from ...data.problems.transformer.study import TransformerStudy
from ..side.terms import ByFamily, Terms
from .graph import stints_of


def _shape(study: TransformerStudy) -> tuple[int, int, int]:
    return len(study.substation_ids), study.years, len(study.size_kva)


class TransformerTerms(Terms[TransformerStudy]):
    def ranges(self, study: TransformerStudy) -> Mapping[str, tuple[float, Floats]]:
        return dict.fromkeys(("buy", "retire"), (0.0, np.ones(_shape(study))))

    def values(self, study: TransformerStudy, decision: Decision, families: Collection[str]) -> ByFamily:
        retire = np.zeros(_shape(study), dtype=bool)
        if "retire" in families:
            stints = stints_of(study, decision)
            substation, size, _, last = stints[stints[:, 3] < study.years].T
            retire[substation, last, size] = True
        return {"buy": decision[:, :, None] == np.arange(len(study.size_kva)), "retire": retire}
