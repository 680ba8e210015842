"""The chain model in place of the power flow, in a model whose extension reads only the switches and the loss."""

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import identify_variables

from ....data.arrays import Decision
from ....data.problems.reconfiguration.study import ReconfigurationStudy
from ....data.states import Supply
from ...feeder.switching import InPlaceOfFlows
from ...formulation import Model, Row, Values, Variable
from ..formulation import ReconfigurationFormulation
from .formulation import ChainFormulation


def reads_only_loss(full: ReconfigurationFormulation, restricted: list[Variable], rows: list[Row]) -> bool:
    """Whether the power flow enters the objective and these rows through `loss_kw` alone, which is as it was."""
    loss_kw, flowing = full.model.loss_kw, full.flow_variable_ids()
    if loss_kw.expr is not full.own_loss_kw:
        return False
    loss_kw.expr = 0
    used = [x for row in (full.objective, *rows) for x in identify_variables(row.expr)]
    loss_kw.expr = full.own_loss_kw
    return flowing.isdisjoint(map(id, [*used, *restricted]))


class ChainedExtension(InPlaceOfFlows):
    is_relaxation = has_cuts = True

    def __init__(self, full: ReconfigurationFormulation, study: ReconfigurationStudy) -> None:
        super().__init__(full)
        block = pyo.Block(concrete=True)
        full.model.add_component(unique_component_name(full.model, "chains"), block)
        self._chains = ChainFormulation(study, block)
        full.model.loss_kw.expr = self._chains.loss_kw
        same_switches(block, study)

    def magnitudes(self) -> dict[int, float]:
        return super().magnitudes() | self._chains.magnitudes()

    def plan_values(self, decision: Decision) -> Values:
        return super().plan_values(decision) + self._chains.plan_values(decision)

    def separate(self, precision: float) -> list[Row]:
        return self._chains.separate(precision)

    def cuts_at(self, decision: Decision, precision: float, supply: Supply | None = None) -> list[Row]:
        return self._chains.cuts_at(decision, precision)


def same_switches(block: Model, study: ReconfigurationStudy) -> None:
    """closed[b] + opens[b] = 1, where a branch that no chain may open has no opens[b]"""
    feeder, closed, opens = study.feeder, block.model().closed, set(block.opens)
    block.same_switches = pyo.ConstraintList()
    for b, name in enumerate(feeder.branch_ids):
        if feeder.switchable[b]:
            block.same_switches.add((1, closed[name] + (block.opens[b] if b in opens else 0), 1))
