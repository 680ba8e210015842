"""`gridbound compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import arguments as shared
from .extending import load_extension
from .signals import finish_regardless
from .streams import Exit, print_json, stdout_reserved, tell

if TYPE_CHECKING:
    from ..hybrid import Comparison


def compare(
    case_names: Annotated[list[str], typer.Argument(metavar="CASE...", help="Bundled names, folders or workbooks.")],
    methods: Annotated[str, typer.Option(metavar="M,M,...", help="Methods, with commas between.")] = "aco,sa",
    trials: Annotated[int, typer.Option(metavar="N", help="Seeds for each method on each case.")] = 10,
    time_limit: Annotated[
        float, typer.Option(metavar="S", help="Wall seconds for each trial.")
    ] = shared.DEFAULT_TIME_LIMIT_S,
    reference_time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="For proving each optimum; by default the time limit, or 30.")
    ] = None,
    gap: shared.Gap = shared.DEFAULT_GAP,
    seed: Annotated[int, typer.Option(metavar="N", help="The first trial's seed.")] = 0,
    solver: shared.SolverName = "highs",
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Local processes; by default, one a core.")] = None,
    scheduler: shared.Scheduler = None,
    settings: shared.Settings = None,
    options: shared.Options = None,
    extend: shared.Extend = None,
    judge: shared.Judge = "evaluator",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write tables and plots here, and resume from its trials.")
    ] = None,
    json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Run methods over many seeds, and measure them against the proved optimum."""
    from .. import hybrid
    from ..report import print_result, save_result
    from ..report.folder import check_folder
    from ..report.ownership import COMPARISON_FILES
    from .progress import study_progress

    cases = [shared.open_case(name, settings) for name in case_names]
    extension = load_extension(extend)
    if out is not None:
        inputs = [path for case in cases for path in shared.files_read(case, settings, extension=extension)]
        check_folder(out.expanduser(), COMPARISON_FILES, inputs)
    with stdout_reserved(), study_progress(quiet) as progress:
        comparison = hybrid.compare(
            cases,
            [name.strip() for name in methods.split(",") if name.strip()],
            trials=trials,
            time_limit=time_limit,
            reference_time_limit=reference_time_limit,
            gap=gap,
            seed=seed,
            solver=solver,
            extend=extension,
            judge=judge,
            options=shared.pairs(options, "--option"),
            jobs=jobs,
            scheduler=scheduler,
            store=None if out is None else out / "trials",
            progress=progress,
        )
    finish_regardless()
    try:
        if out is not None:
            files = save_result(comparison, out)
            tell(f"Wrote {', '.join(path.name for path in files)} in {files[0].parent}")
    finally:
        if json:
            print_json(comparison.to_dict())
        else:
            print_result(comparison)
    raise typer.Exit(_status(comparison))


def _status(comparison: "Comparison") -> Exit:
    if comparison.interrupted:
        return Exit.INTERRUPTED
    if comparison.summary["failed"].any() or comparison.references["error"].any():
        return Exit.FAILURE
    return Exit.NO_FEASIBLE_PLAN if comparison.references["objective"].isna().any() else Exit.OK
