"""Every component of a full model carries its own equation, and that equation names what its rows use."""

import re
from collections import defaultdict
from functools import cache

import pyomo.environ as pyo
import pytest
from gridbound.models import build_model
from gridbound.models.documenting import document, documented, is_entry
from gridbound.report.latex import typeset
from judges import active_feeders, feeders, staged_grids, transformers
from support.route_trials import as_drawn, consuming, drawn, high_floor, plain

pytestmark = pytest.mark.filterwarnings("ignore:table scenarios")
COMPUTED = (pyo.Constraint, pyo.Expression, pyo.Objective)
# Small random cases that have every variant between them.
DRAWS = (
    (staged_grids.random_case, as_drawn, (0, 4, 6, 8)),
    (active_feeders.random_reconfiguration, as_drawn, (2,)),
    (active_feeders.random_reconfiguration, plain, (2,)),
    (active_feeders.random_reconfiguration, high_floor, (0,)),
    (feeders.random_reconfiguration, as_drawn, (0,)),
    (active_feeders.random_capacitors, as_drawn, (1,)),
    (lambda seed: active_feeders.random_expansion(seed, format_3=True), as_drawn, (1, 4, 5)),
    (lambda seed: active_feeders.random_expansion(seed, staged=True), consuming, (0, 3)),
    (lambda seed: active_feeders.random_expansion(seed, staged=True), as_drawn, (4,)),
)
VARIANTS = """at_stage at_scenario after_outage at_level stage_budget build_stays units_stays link_rating rating transit
    stub_sq terminal_rating current_ceiling upstream_drop sending_ceiling ohms_law p_tangents tangents no_switch
    no_island dead_ends dead_routes bank_tally yearly_budget"""


@cache
def models():
    cases = [drawn(make, None, change, seed).case for make, change, seeds in DRAWS for seed in seeds]
    cases += [transformers.random_case(1, count=2, years=4, sizes=3, budgets=True), "garver6_stages"]
    return [build_model(case, nonlinear=nonlinear) for case in cases for nonlinear in (False, True)]


def used_by(expression):
    """The variables and named expressions that stand in an expression itself."""
    if hasattr(expression, "parent_component"):
        return {expression.parent_component().local_name} if expression.is_potentially_variable() else set()
    return set().union(*map(used_by, getattr(expression, "args", ())))


def named_in(text, definitions):
    """An equation may use a symbol that another equation of its model defines, after a `where`."""
    names = set(re.findall(r"[A-Za-z]\w*", text))
    for symbol in names & definitions.keys():
        names |= named_in(definitions[symbol], {key: each for key, each in definitions.items() if key != symbol})
    return names


def definitions_in(model):
    text = "\n".join({each.doc for each in model.component_objects()})
    return dict(re.findall(r"where (\w+)\[[^]]*\] = ([^;\n]*)", text))


def test_the_cases_have_every_problem_and_variant():
    assert len({model.name for model in models()}) == 5
    assert set(VARIANTS.split()) <= {each.local_name for m in models() for each in m.component_objects() if len(each)}


def test_every_component_has_a_doc_of_its_own():
    for model in models():
        owners = defaultdict(set)
        for component in (model, *model.component_objects()):
            assert is_entry(component.doc), component.name
            owners[component.doc].add(component.local_name)
        assert [names for names in owners.values() if len(names) > 1] == []


def test_an_equation_names_the_variables_of_its_rows_and_no_others():
    used, symbols = defaultdict(set), defaultdict(set)
    for model in models():
        definitions = definitions_in(model)
        own = {each.local_name for each in model.component_objects((pyo.Var, pyo.Expression)) if len(each)}
        for family in model.component_objects(COMPUTED):
            if len(family):
                names = set().union(*(used_by(member.expr) for member in family.values())) - {family.local_name}
                assert names <= named_in(family.doc, definitions), family.name
                used[family.local_name, family.doc] |= names
                symbols[family.doc] |= own
    for (name, doc), names in used.items():
        assert set(re.findall(r"(\w+)\[", doc)) & symbols[doc] <= {name, *names}, name


def test_every_equation_can_be_typeset():
    for doc in {each.doc for model in models() for each in model.component_objects()}:
        code = typeset(doc)
        assert code.isascii() and code.count("{") == code.count("}") and "[" not in code, doc
        assert re.fullmatch(r"[A-Za-z ,.;:'-]*", re.sub(r"\$[^$]+\$", "", code)), doc


def test_entries_are_read_from_a_docstring_and_summed():
    @documented
    def rows(block):
        """Prose, with a colon: no entry.

        x[i]: A variable
        cost: one
            term
        absent: Nothing has this name
        """
        block.x, block.cost = pyo.Var([1]), pyo.Expression(expr=0)

    def more():
        """cost: another"""

    rows(model := pyo.ConcreteModel())
    assert (model.x.doc, model.cost.doc) == ("x[i]: A variable", "one term")
    document(model, rows, more)
    assert model.cost.doc == "one term + another"


def test_a_builder_with_no_docstring_still_builds():
    """As under python -OO."""
    documented(lambda block: block.add_component("x", pyo.Var()))(model := pyo.ConcreteModel())
    assert model.x.doc is None
