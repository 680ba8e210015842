"""A case's model in outline: one entry for each family of components, however many blocks repeat it."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import ScalarVar
from pyomo.core.expr import replace_expressions

from ..data import Case
from . import build_model
from .documenting import is_entry
from .extension import Hook
from .extension.components import CONTAINERS, blocks
from .formulation import Model

_HEADINGS = {
    "Sets": (pyo.Set, pyo.RangeSet, pyo.SetOf),
    "Blocks": CONTAINERS,
    "Parameters": (pyo.Param,),
    "Variables": (pyo.Var, pyo.BooleanVar),
    "Expressions": (pyo.Expression,),
    "Objective": (pyo.Objective,),
    "Rows": (),
}
_HEADING_OF = {kind: heading for heading, kinds in _HEADINGS.items() for kind in kinds}
_SILENT = (pyo.Suffix, pyo.BuildAction, pyo.BuildCheck)
_REPEATED = ("at_stage", "at_scenario", "at_level", "after_outage")
_HELPERS = "What gridbound writes for the extension's SOS sets, stepped domains, disjunctions and logic"


@dataclass(frozen=True)
class Family:
    """`text` is mathematics only if `is_ours`. Otherwise it is an analyst's doc, or else `sample` has a member.

    change  `added` or `edited`, by an extension
    domain  `binary` or `integer`, if all of a variable's members are
    holds   a block's variables and expressions
    """

    heading: str
    name: str
    size: int
    indices: str = ""
    text: str = ""
    is_ours: bool = False
    sample: str = ""
    change: str = ""
    domain: str = ""
    holds: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outline:
    case: str
    summary: str
    variables: int
    integers: int
    rows: int
    sections: dict[str, list[Family]]


def outline(case: Case, nonlinear: bool = False, hook: Hook | None = None, judge: str = "evaluator") -> Outline:
    watch = _Watch(hook) if hook else None
    model = build_model(case, nonlinear=nonlinear, extend=watch, judge=judge)
    added, changes = watch.found[model] if watch else ([], {})
    components = list(_components(model))
    others = [each for each in components if changes.get(id(each)) != "added"]
    own = [each for each in others if not watch or id(each) in changes or is_entry(each.doc)]
    families = [*_folded(own, lambda each: changes.get(id(each), "")), *added]
    own_ids = set(map(id, own))
    for heading, kind in (("Variables", pyo.Var), ("Rows", pyo.Constraint)):
        size = sum(len(_members(each)) for each in others if each.ctype is kind and id(each) not in own_ids)
        families.append(Family(heading, "(helpers)", size, text=_HELPERS, change="added"))
    sections = {name: [each for each in families if each.heading == name and each.size] for name in _HEADINGS}
    variables = [x for each in components if each.ctype is pyo.Var for x in each.values()]
    return Outline(
        case.name,
        str(model.doc or case.problem),
        len(variables),
        sum(x.is_integer() for x in variables),
        sum(len(_members(each)) for each in components if each.ctype is pyo.Constraint),
        {name: members for name, members in sections.items() if members},
    )


class _Watch:
    """A hook that notes what it does to each model. Its own components are listed at once, as the analyst wrote them,
    since some are then rewritten as rows. `found` has those, and each component's change by `id`."""

    def __init__(self, hook: Hook) -> None:
        self._hook = hook
        self._kept: list[Any] = []  # so that no id is used twice
        self.found: dict[Model, tuple[list[Family], dict[int, str]]] = {}

    def __call__(self, model: Model, case: Case) -> object:
        before = {id(each): (each, _content(each)) for each in _components(model)}
        returned = self._hook(model, case)
        changes = {
            key: "" if _is_same(content, _content(each)) else "edited" for key, (each, content) in before.items()
        }
        added = [each for each in _components(model) if id(each) not in before]
        self._kept += [*added, *(each for each, _ in before.values())]
        self.found[model] = _folded(added, lambda each: "added"), changes | dict.fromkeys(map(id, added), "added")
        return returned


def _content(component: Any) -> list[tuple[Any, Any]]:
    """For each member, an object that an edit replaces, and a value that it changes."""
    if component.ctype is pyo.Var:
        return [(x.domain, (x.bounds, x.fixed)) for x in component.values()]
    if component.ctype in (pyo.Constraint, pyo.Expression, pyo.Objective):
        return [(member.expr, None) for member in _members(component)]
    return [(None, len(_members(component)))]


def _is_same(old: list[tuple[Any, Any]], new: list[tuple[Any, Any]]) -> bool:
    return len(old) == len(new) and all(a is c and b == d for (a, b), (c, d) in zip(old, new, strict=True))


def _components(model: Model) -> Iterator[Any]:
    for block in blocks(model):
        yield from (each for each in block.component_objects(descend_into=False) if each.ctype not in _SILENT)


def _members(component: Any) -> list[Any]:
    if _HEADING_OF.get(component.ctype) == "Sets" and not component.is_indexed():
        return list(component) if component.isfinite() else [component]
    return [member for member in component.values() if getattr(member, "active", True)]


def _folded(components: list[Any], change_of: Callable[[Any], str]) -> list[Family]:
    """Components of one name and one doc are a family. An analyst's own blocks stay in the name."""
    groups = defaultdict(list)
    for each in components:
        groups[_HEADING_OF.get(each.ctype, "Rows"), _path(each), str(each.doc or "")].append(each)
    return [
        replace(_family(*key, group), change=max(map(change_of, group)))
        for key, group in groups.items()
        if any(map(_members, group))
    ]


def _path(component: Any) -> str:
    name, parent = component.getname(), component.parent_block().parent_component()
    is_folded = parent.parent_block() is None or parent.local_name in _REPEATED
    return name if is_folded else f"{_path(parent)}.{name}"


def _family(heading: str, name: str, doc: str, group: list[Any]) -> Family:
    members = [member for each in group for member in _members(each)]
    indices, text = "", doc
    if is_entry(doc) and doc.startswith(f"{name}["):
        head, _, rest = doc.partition("]: ")
        indices, text = (head.removeprefix(f"{name}["), rest) if rest else ("", doc)
    domain, holds = "", []
    if group[0].ctype is pyo.Var and all(x.is_integer() for x in members):
        domain = "binary" if all(x.domain is pyo.Binary for x in members) else "integer"
    if heading == "Blocks":
        holds = [each for each, part in members[0].component_map((pyo.Var, pyo.Expression)).items() if len(part)]
    sample = "" if doc else _sample(heading, members)
    return Family(heading, name, len(members), indices, text, is_entry(doc), sample, "", domain, tuple(holds))


def _sample(heading: str, members: list[Any]) -> str:
    first = members[0]
    if heading in ("Sets", "Parameters"):
        return ", ".join(str(member.value if isinstance(member, ParamData) else member) for member in members[:20])
    if getattr(first, "ctype", None) is pyo.Var:
        low, high = (sign + "inf" if end is None else end for sign, end in zip("-+", first.bounds, strict=True))
        return f"{low} <= {first.local_name} <= {high}"
    if hasattr(first, "expr"):
        return _as_written(first.expr)
    return ", ".join(part.name for part in (*getattr(first, "disjuncts", ()), *getattr(first, "variables", ())))


class _StandIn(ScalarVar):
    """A variable that prints as any text. Pyomo would quote a name that has an index."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.construct()
        self._text = text

    def getname(self, *_: Any, **__: Any) -> str:
        return getattr(self, "_text", "")


def _as_written(expression: Any) -> str:
    """With each named expression as its name. Pyomo would print its content."""
    stand_ins, waiting = {}, [expression]
    while waiting:
        if isinstance(node := waiting.pop(), ExpressionData):
            stand_ins[id(node)] = _StandIn(node.name)
        else:
            waiting += getattr(node, "args", ())
    return str(replace_expressions(expression, stand_ins) if stand_ins else expression)
