"""The substations of every expansion model: their transformers, and the rating on the power that they supply."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ...data.arrays import Ints, Phasors
from ...data.problems.expansion.study import ExpansionStudy
from ..documenting import documented
from ..formulation import Model, Row


class Substation(NamedTuple):
    """|supply| ≤ capacity, where supply = load + Σ_k powers[k] · terms[k] is complex, and the terms are a model's

    A linear model holds an outer approximation of that circle, by its tangents.
    """

    load: complex
    powers: Phasors
    terms: Sequence[Any]
    capacity: Any

    def add_tangent(self, rows: Any, towards: complex) -> Row:
        """Re(supply · exp(−jφ)) ≤ capacity, at the angle φ of a power"""
        turn = np.exp(-1j * np.angle(towards))
        drawn = sum(power * term for power, term in zip((self.powers * turn).real.tolist(), self.terms, strict=True))
        return rows.add(float((self.load * turn).real) + drawn <= self.capacity)

    def overload(self, precision: float) -> complex:
        """The supply at the variables' values if it passes the capacity, or else 0. A new block has no values yet."""
        capacity, *values = (pyo.value(each, exception=False) or 0.0 for each in (self.capacity, *self.terms))
        supply = complex(self.load + self.powers @ np.array(values))
        return supply if abs(supply) > capacity * (1 + 1e-3 * precision) else 0j


def substations_of(
    built: Model, study: ExpansionStudy, load_pu: np.ndarray, source: Ints, drawn_pu: np.ndarray, terms: Any
) -> list[Substation]:
    """supply[s] = load[s] + Σ_{k with source s} drawn[k] · terms[k], in MVA, within the capacity_mva[s] of `built`"""
    mva, substations = complex(study.feeder.base_kva / 1000), []
    for bus, capacity_mva in zip(study.substation_bus.tolist(), built.capacity_mva.values(), strict=True):
        own = np.flatnonzero(source == bus).tolist()
        substations.append(Substation(mva * load_pu[bus], mva * drawn_pu[own], [terms[k] for k in own], capacity_mva))
    return substations


@documented
def first_tangents(block: Model, substations: Sequence[Substation], towards: complex) -> None:
    """substation_rating: cos(φ) · supply_mw[s] + sin(φ) · supply_mvar[s] ≤ capacity_mva[s], the tangents at angles φ

    It begins with each substation's tangent at one angle.
    """
    block.substation_rating = pyo.ConstraintList()
    for substation in substations:
        substation.add_tangent(block.substation_rating, towards)


@documented
def substation_variables(block: Model, study: ExpansionStudy) -> None:
    """
    site[s]: 1 if substation s gets any new transformer
    units[s, u]: The new transformers of size u at substation s
    added_units[s]: Σ_u units[s, u]
    capacity_mva[s]: existing_mva[s] + Σ_u u · units[s, u]
    """
    model, most = block.model(), study.max_units[study.unit_substation].tolist()
    types = {key: (0, count) for key, count in zip(model.unit_types, most, strict=True)}
    existing_mva = dict(zip(model.substations, study.existing_mva.tolist(), strict=True))
    block.site = pyo.Var(model.substations, domain=pyo.Binary)
    block.units = pyo.Var(model.unit_types, domain=pyo.Integers, bounds=types)
    block.added_units = pyo.Expression(model.substations, rule=lambda m, s: sum(m.units[u] for u in types if u[0] == s))
    block.capacity_mva = pyo.Expression(
        model.substations, rule=lambda m, s: existing_mva[s] + sum(u[1] * m.units[u] for u in types if u[0] == s)
    )


@documented
def substation_units(block: Model, study: ExpansionStudy) -> None:
    """
    site_needed: added_units[s] ≤ max_units[s] · site[s]
    site_used: site[s] ≤ added_units[s]
    """
    most = dict(zip(block.model().substations, study.max_units.tolist(), strict=True))
    block.site_needed = pyo.Constraint(
        block.model().substations, rule=lambda m, s: m.added_units[s] <= most[s] * m.site[s]
    )
    block.site_used = pyo.Constraint(block.model().substations, rule=lambda m, s: m.site[s] <= m.added_units[s])
