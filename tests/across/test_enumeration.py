"""On random small cases, every method agrees with trying every plan, and no bound passes the optimum."""

import pytest
from gridbound.hybrid import solve, verify
from judges import feeders, grids, write_case
from support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gridbound.data.InputWarning")


def least(plans):
    return lambda settings, tables: min(plans(settings, tables).values(), default=None)


KINDS = {
    "transmission": (grids.random_grid, grids.optimum),
    "n-1": (lambda seed: grids.random_grid(seed, "n-1"), grids.optimum),
    "reconfiguration": (feeders.random_reconfiguration, least(feeders.reconfiguration_plans)),
    "capacitor": (feeders.random_capacitors, least(feeders.capacitor_plans)),
    "expansion": (feeders.random_expansion, least(feeders.expansion_plans)),
}
BRIEF = {"aco.iterations": 2, "aco.ants": 3, "sa.iterations": 1, "sa.moves": 10, "decompose.iterations": 1}
BRIEF |= {"ga.iterations": 2, "ga.population": 4, "tabu.iterations": 3, "tabu.neighbours": 4}


def unchanged(model, case):
    """An extension that adds nothing, so that the whole model is solved with no reduction."""


def check_proof(result, optimum):
    if optimum is None:
        assert (result.status, result.objective, result.bound) == ("infeasible", None, None)
        assert result.reasons
        return
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-6, abs=1e-9)
    assert result.history.bound.max() <= optimum * (1 + 1e-6) + 1e-9


def check_case(kind, seed, folder):
    make, judge = KINDS[kind]
    settings, tables = make(seed)
    case, optimum = write_case(folder, settings, **tables), judge(settings, tables)
    common = {"seed": seed, "threads": 1, "options": BRIEF}
    for method, extend in (("exact", None), ("hybrid", None), ("exact", unchanged)):
        result = solve(case, method, gap=1e-6, extend=extend, **common)
        check_proof(result, optimum)
    for method in ("aco", "sa", "ga", "tabu", *(["decompose"] if kind != "capacitor" else [])):
        found = solve(case, method, **common)
        assert found.bound is None or found.status == "infeasible"
        assert found.objective is None or found.objective >= optimum * (1 - 1e-7)
    if found.plan is not None:
        verdict = verify(case, found.plan, gap=1e-6, **common).verdict
        assert verdict == ("optimal" if found.objective <= optimum * (1 + 1e-6) + 1e-9 else "suboptimal")


@pytest.mark.parametrize("seed", seeds(5, 300))
@pytest.mark.parametrize("kind", KINDS)
def test_methods_agree_with_enumeration(kind, seed, tmp_path):
    check_case(kind, seed, tmp_path)
