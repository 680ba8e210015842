"""`gridbound model`."""

import shutil
import sys
from typing import Annotated

import typer

from . import arguments as shared
from .extending import load_extension
from .streams import stdout_reserved

_FILE_WIDTH = 120


def model(
    case_name: shared.CaseName,
    latex: Annotated[bool, typer.Option("--latex", help="Print a LaTeX document instead of text.")] = False,
    nonlinear: Annotated[bool, typer.Option("--nonlinear", help="Show the exact MINLP instead of the MILP.")] = False,
    settings: shared.Settings = None,
    extend: shared.Extend = None,
    judge: shared.Judge = "evaluator",
) -> None:
    """Print a case's sets, variables and families of rows, each with its equation and size."""
    from ..models.outline import outline
    from ..report.outline import as_latex, as_text

    case, extension = shared.open_case(case_name, settings), load_extension(extend)
    with stdout_reserved():
        found = outline(case, nonlinear, extension, judge)
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _FILE_WIDTH
    print(as_latex(found) if latex else as_text(found, width))
