"""Many scenarios as a few: those that bind stand alone, and the others are merged into groups."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from ...data.arrays import Floats, Ints
from ...data.states import Horizon
from ...physics import Evaluation

MANY_SCENARIOS = 24
_KEPT_AT_ONCE = 4


@runtime_checkable
class Mergeable(Protocol):
    @property
    def horizon(self) -> Horizon: ...

    def profiles(self) -> Floats:
        """A row for each scenario, whose sum is greater for a heavier one."""

    def merged(self, group: Ints) -> Self: ...


class Reduction:
    """`group` is by scenario. At first the heaviest and the lightest stand alone."""

    def __init__(self, study: Any) -> None:
        self._study, self._profiles = study, study.profiles()
        self.group: Ints = np.zeros(len(self._profiles), dtype=np.int64)
        load = self._profiles.sum(axis=1)
        self._keep([load.argmax(), load.argmin()], 2)

    def __len__(self) -> int:
        return int(self.group.max()) + 1

    def study(self) -> Any:
        return self._study.merged(self.group)

    def keep_failing(self, evaluation: Evaluation) -> bool:
        """Take the worst scenario for each broken limit out of its group, and say whether there was any."""
        worst: dict[tuple[str, str], tuple[float, int]] = {}
        for each in evaluation.violations:
            if each.scenario is not None:
                limit = each.element, each.quantity
                worst[limit] = max(worst.get(limit, (0.0, 0)), (each.size, each.scenario))
        often = Counter(each.scenario for each in evaluation.violations if each.scenario is not None)
        ranked = [*(scenario for _, scenario in sorted(worst.values(), reverse=True)), *dict(often.most_common())]
        return self._keep(ranked, _KEPT_AT_ONCE)

    def _keep(self, scenarios: Iterable[int], most: int) -> bool:
        before = len(self)
        for scenario in scenarios:
            if len(self) < before + most and np.count_nonzero(self.group == self.group[scenario]) > 1:
                self.group[scenario] = len(self)
        return len(self) > before

    def split(self) -> bool:
        """Halve each group across its principal axis, and say whether any could be."""
        before = len(self)
        for members in (np.flatnonzero(self.group == number) for number in range(before)):
            spread = self._profiles[members] - self._profiles[members].mean(axis=0)
            along = spread @ spread[np.abs(spread).sum(axis=1).argmax()]
            for _ in range(3):  # the power method
                along = spread @ (np.sign(along) @ spread)
            if 0 < np.count_nonzero(along > 0) < len(members):
                self.group[members[along > 0]] = len(self)
        return len(self) > before


def reduction_of(study: object) -> Reduction | None:
    """None if the scenarios are few."""
    return Reduction(study) if isinstance(study, Mergeable) and study.horizon.scenarios > MANY_SCENARIOS else None
