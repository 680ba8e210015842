"""The public surface as plain data, so that a release's can be kept and held against today's."""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import typer
from gridbound import hybrid
from gridbound.cli.app import app
from gridbound.data import load_case
from gridbound.heuristics.options import DEFAULT_OPTIONS
from gridbound.hybrid import compare, solve, verify
from gridbound.models import build_model

MODULES = ("data", "data.importers", "physics", "models", "hybrid", "report", "cli")
CASES = ("garver6", "baranwu33", "grainger9", "city43", "greek16", "garver6_stages", "solar9")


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


def _phases():
    """From the source, since some run only on cases that take minutes."""
    sources = (path.read_text(encoding="utf-8") for path in Path(hybrid.__file__).parent.rglob("*.py"))
    return {name for source in sources for name in re.findall(r'\.phase\("([^"]+)"', source)}


def names():
    """Sets of names that may grow but never shrink: flags, options, phases, keys, columns and model components."""
    found = {
        f"flags of {name}": [flag for parameter in command.params for flag in parameter.opts]
        for name, command in typer.main.get_command(app).commands.items()
    }
    found |= {f"options of {engine}": list(vars(options)) for engine, options in DEFAULT_OPTIONS.items()}
    found["phases"] = _phases()
    for engine in DEFAULT_OPTIONS:
        phases = solve("garver6", engine, options={"iterations": 1}, threads=1).to_dict()["phases"]
        found["phases"] |= {phase["name"] for phase in phases}
        found[f"JSON of the phase {engine}"] = next(list(phase) for phase in phases if phase["name"] == engine)
    for name in CASES:
        case = load_case(name, format=2)
        found |= {f"{name} case's {table}": list(frame) for table, frame in case.tables.items()}
        found[f"{name} settings"] = list(case.settings)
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
    comparison = compare("garver6", "aco", trials=1, jobs=1)
    found["compare JSON"] = list(comparison.to_dict())
    for table in ("summary", "references", "trials", "history"):
        found[f"compare {table}"] = list(getattr(comparison, table))
    return {label: sorted(members) for label, members in found.items()}
