"""`gridbound export`."""

from pathlib import Path
from typing import Annotated

import typer

from . import arguments as shared
from .extending import load_extension
from .streams import Exit, stdout_reserved


def export(
    case_name: shared.CaseName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A name that ends in .mps or .lp.")],
    time_limit: Annotated[
        float, typer.Option(metavar="S", help="Wall seconds spent on finding cuts, for a feeder problem.")
    ] = shared.DEFAULT_CUT_TIME_S,
    threads: shared.Threads = None,
    settings: shared.Settings = None,
    extend: shared.Extend = None,
    judge: shared.Judge = "evaluator",
    quiet: shared.Quiet = False,
) -> None:
    """Write a case's model as MPS or LP, for any solver."""
    from .. import hybrid
    from ..report.folder import check_files
    from ..report.wording import counted, printable
    from .progress import solve_progress

    case, extension = shared.open_case(case_name, settings), load_extension(extend)
    check_files(file.expanduser().parent, [file.name], shared.files_read(case, settings, extension=extension))
    with stdout_reserved(), solve_progress(quiet) as progress:
        written = hybrid.export(
            case, file, time_limit=time_limit, threads=threads, extend=extension, judge=judge, progress=progress
        )
    sizes = f"{counted(written.variables, 'variable')}, {counted(written.constraints, 'constraint')}"
    print(f"Wrote {printable(written.path)}: {sizes}.\n{written.notice}")
    raise typer.Exit(Exit.INTERRUPTED if written.interrupted else Exit.OK)
