"""The public surface as plain data, so that a release's can be kept and held against today's."""

import dataclasses
import inspect
from importlib import import_module

import typer
from gridbound.cli.app import app
from gridbound.data import load_case
from gridbound.hybrid import compare, solve, verify
from gridbound.models import build_model

MODULES = ("data", "data.importers", "physics", "models", "hybrid", "report", "cli")
CASES = ("garver6", "baranwu33", "grainger9", "city43", "greek16")


def _parameters(function):
    return [
        [p.name, p.kind.name, repr(p.default) if p.default is not p.empty else None]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """The parameters of every public function, dataclass and method."""
    found = {}
    for module in MODULES:
        for name in (package := import_module(f"gridbound.{module}")).__all__:
            thing = getattr(package, name)
            is_callable = inspect.isfunction(thing) or dataclasses.is_dataclass(thing)
            found[f"{module}.{name}"] = _parameters(thing) if is_callable else []
            for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                if not member.startswith("_") and not hasattr(BaseException, member):
                    found[f"{module}.{name}.{member}"] = _parameters(value) if inspect.isfunction(value) else []
    return found


def names():
    """Sets of names that may grow but never shrink: flags, JSON keys, tables' columns and model components."""
    found = {
        f"flags of {name}": [flag for parameter in command.params for flag in parameter.opts]
        for name, command in typer.main.get_command(app).commands.items()
    }
    for name in CASES:
        result = solve(name, "aco", options={"iterations": 1}, threads=1)
        found |= {
            f"{name} {table}": list(frame) for table, frame in {**result.tables, "changes": result.changes}.items()
        }
        found |= {f"{name} costs": list(result.costs), f"{name} facts": list(result.facts)}
    for case in (*CASES, load_case("garver6", security="n-1")):
        for nonlinear in (False, True):
            components = build_model(case, nonlinear=nonlinear).component_objects()
            label = f"components of {getattr(case, 'name', case)}, {isinstance(case, str)}, {nonlinear}"
            found[label] = {f"{part.ctype.__name__} {part.local_name} {part.dim()}" for part in components}
    result = solve("garver6", threads=1)
    found["solve JSON"], found["verify JSON"] = list(result.to_dict()), list(verify("garver6", result.plan).to_dict())
    found["compare JSON"] = list(compare("garver6", "aco", trials=1, jobs=1).to_dict())
    return {label: sorted(members) for label, members in found.items()}
