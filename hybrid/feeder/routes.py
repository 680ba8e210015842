"""The last route of the three feeder problems."""

from dataclasses import dataclass
from typing import Any

from ...physics.evaluation import Study
from ..kernel.general import FullModel
from ..run.stopping import GapStalls
from ..steps.proving import Prover


@dataclass(frozen=True)
class FeederModel(FullModel[Study]):
    """An extension's supply widens every bound, and the relaxation may then waste power to keep a voltage down. So its
    bounds are tightened once it has offered over `most_misses` plans in vain, unless it has over `most_probes`."""

    most_misses: int = 2
    most_probes: int = 1000

    def advance(self, engine: Prover[Study, Any], may_pause: bool) -> None:
        request, stalls = engine.request, GapStalls(engine.run, self.patience_seconds)
        can_tighten = request.has_supply and request.judge != "model" and not engine.is_tightened
        if can_tighten and len(engine.formulation.probes()) <= self.most_probes:
            engine.advance(lambda: engine.misses > self.most_misses or (may_pause and stalls()))
            if engine.misses <= self.most_misses:
                return
            engine.tighten_bounds(lambda formulation: formulation)
        super().advance(engine, may_pause)
