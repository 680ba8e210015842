"""Integers that count an extension's sites in each part of a feeder. They restrict nothing.

To branch on one site only moves a fractional plant next door, but to branch on a tally decides a whole part.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from ...physics.feeder.sweep import Forest
from ..formulation import Model, Variable


def site_tallies(model: Model, forest: Forest, sites: Mapping[int, list[Variable]]) -> list[Variable]:
    """behind[j] = Σ sites at j + Σ_{k fed by j} behind[k], wherever that has two terms or more

    Any forest will do, and one that is near the best plan's does best.
    """
    model.add_component(unique_component_name(model, "tallies"), block := pyo.Block())
    block.behind, block.counted = pyo.VarList(domain=pyo.NonNegativeIntegers), pyo.ConstraintList()
    terms: dict[int, list[Any]] = defaultdict(list, {bus: list(own) for bus, own in sites.items()})
    for bus in forest.fed[::-1].tolist():
        if len(terms[bus]) > 1:
            tally = block.behind.add()
            tally.setub(sum(term.ub for term in terms[bus]))
            block.counted.add(tally == sum(terms[bus]))
            terms[bus] = [tally]
        terms[int(forest.parent[bus])] += terms[bus]
    return list(block.behind.values())
