"""A bound on an expansion that needs no search."""

from dataclasses import replace

import numpy as np

from ...data.problems.expansion.stages import stages_apart
from ...data.problems.expansion.study import ExpansionStudy
from ...physics.feeder.sweep import trace
from ..feeder.meshed import meshed_loss_kw


def cost_floor(study: ExpansionStudy) -> float:
    return sum(_lines(stage) + _transformers(stage) + _losses(stage) for stage in stages_apart(study))


def _lines(study: ExpansionStudy) -> float:
    """Σ_{loaded j} the cheapest line at j, since each bus is fed over a branch of its own"""
    feeder, cheapest = study.feeder, np.full(len(study.feeder.bus_ids), np.inf)
    cost = np.where(study.usable & study.can_close[:, None], study.choice_cost, np.inf).min(axis=1)
    for end in (feeder.from_bus, feeder.to_bus):
        np.minimum.at(cheapest, end, cost)
    return float(cheapest[feeder.is_loaded & ~feeder.is_source & np.isfinite(cheapest)].sum())


def _transformers(study: ExpansionStudy) -> float:
    """The MW that the substations lack, at the least cost of an MVA, if every source is one"""
    feeder = study.feeder
    if len(study.substation_bus) < feeder.is_source.sum() or not len(study.unit_mva) or not study.is_plain:
        return 0.0
    lacking_mw = feeder.load_pu.real.sum(axis=1).max() * feeder.base_kva / 1000 - study.existing_mva.sum()
    return float(max(lacking_mw, 0.0) * (study.unit_cost / study.unit_mva).min())


def _losses(study: ExpansionStudy) -> float:
    """Those of the meshed network, with the least resistance on offer in every branch"""
    if not (study.only_consumes and study.loss_price_per_kw.any()):
        return 0.0
    r_pu = np.where(study.can_close, np.where(study.usable, study.choice_r_pu, np.inf).min(axis=1), 0.0)
    feeder, reached = replace(study.feeder, r_pu=r_pu), trace(study.feeder, study.can_close).supplied
    branches = np.flatnonzero(study.can_close & reached[feeder.from_bus])
    mesh = feeder.part(np.flatnonzero(reached), branches)
    return float(study.loss_price_per_kw[0] @ meshed_loss_kw(mesh, np.ones(len(branches), dtype=bool)))
