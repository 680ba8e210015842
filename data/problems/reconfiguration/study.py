"""A feeder reconfiguration case as arrays."""

from dataclasses import dataclass, replace

from ...arrays import Floats, Ints
from ...states import Horizon
from ..feeder.study import Feeder


@dataclass(frozen=True, eq=False)
class ReconfigurationStudy:
    """A decision is 1 for each closed branch and 0 for each open one. `objective` is `loss` or `transit`."""

    feeder: Feeder
    horizon: Horizon
    objective: str
    cost_per_amp_km: float
    cost_per_km: float

    @property
    def weight(self) -> Floats:
        """Each scenario's share of the hours."""
        return self.horizon.hours / self.horizon.hours.sum()

    def profiles(self) -> Floats:
        return self.feeder.profiles()

    def merged(self, group: Ints) -> "ReconfigurationStudy":
        return replace(self, feeder=self.feeder.merged(group, self.weight), horizon=self.horizon.merged(group))
