"""The arguments that several commands share."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ..data import Case
    from .script import ScriptFunction

# These repeat the library's defaults, which take a second to import. A test keeps them equal.
DEFAULT_TIME_LIMIT_S = 300.0
DEFAULT_GAP = 1e-4
DEFAULT_CUT_TIME_S = 30.0

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A bundled name, a case folder or an .xlsx workbook.")]
TimeLimit = Annotated[float, typer.Option(metavar="S", help="Wall seconds for all phases together.")]
Gap = Annotated[float, typer.Option(metavar="G", help="The relative gap within which a plan counts as optimal.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The seed of the heuristics and the solver.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="Solver threads; by default, every core.")]
SolverName = Annotated[str, typer.Option(metavar="NAME", help="highs, or another installed Pyomo solver.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key of case.toml. Repeatable.")
]
Options = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="KEY=VALUE", help="A method's parameter, such as aco.ants=20. Repeatable."),
]
Extend = Annotated[
    list[str] | None,  # a list, so that a second one can be refused
    typer.Option("--extend", metavar="FILE.py:FUNCTION", help="Add to the model with FUNCTION(model, case)."),
]
Judge = Annotated[
    str, typer.Option(metavar="WHO", help="evaluator; or model, under which an extension may edit any row.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write plan.csv, result.json and report.html here.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")]


def pairs(texts: Sequence[str] | None, flag: str) -> dict[str, str]:
    """`KEY=VALUE` texts as a mapping. The last value of a key counts."""
    values = {}
    for text in texts or ():
        key, sign, value = text.partition("=")
        if not (sign and key.strip()):
            raise typer.BadParameter(f"write KEY=VALUE, not {text!r}.", param_hint=flag)
        values[key.strip()] = value.strip()
    return values


def open_case(name: str, settings: Sequence[str] | None) -> "Case":
    overrides = pairs(settings, "--set")
    from ..data import load_case

    return load_case(name, **overrides)


def files_read(
    case: "Case", settings: Sequence[str] | None, *plans: str | None, extension: "ScriptFunction | None" = None
) -> list[Path]:
    """Every path that a command reads, so that it writes over none. `--set` may name a table's file."""
    tables = [Path(value) for key, value in pairs(settings, "--set").items() if key in case.tables]
    given = [Path(os.path.expanduser(path)) for path in (*tables, *plans) if path]
    given = [path for path in given if os.path.exists(path)]  # a plan may be in short form
    given += [] if extension is None else sorted(extension.script.files)
    return [path / "plan.csv" if path.is_dir() else path for path in given] + ([case.source] if case.source else [])
