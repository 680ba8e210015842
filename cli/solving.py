"""`gridbound solve` and `gridbound verify`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from . import arguments as shared
from .startup import load_libraries
from .streams import Exit, print_json, stdout_reserved, tell

if TYPE_CHECKING:
    from ..hybrid import Result, Verification


def solve(
    case_name: shared.CaseName,
    method: Annotated[str, typer.Option(metavar="M", help="hybrid, exact, aco, sa, ga, tabu or decompose.")] = "hybrid",
    time_limit: shared.TimeLimit = shared.DEFAULT_TIME_LIMIT_S,
    gap: shared.Gap = shared.DEFAULT_GAP,
    seed: shared.Seed = 0,
    threads: shared.Threads = None,
    solver: shared.SolverName = "highs",
    start: Annotated[Path | None, typer.Option(metavar="PLAN", help="A plan to begin from.")] = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Solve sub-networks in this many processes.")] = None,
    scheduler: shared.Scheduler = None,
    settings: shared.Settings = None,
    options: shared.Options = None,
    out: shared.Out = None,
    json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Plan a case, and say how good the plan is."""
    load_libraries()
    from .. import hybrid
    from .progress import solve_progress

    case = shared.open_case(case_name, settings)
    _check_folder(out, shared.files_read(case, settings, start))
    workers = nullcontext() if jobs is None and scheduler is None else hybrid.open_executor(jobs, scheduler)
    with stdout_reserved(), workers as executor, solve_progress(quiet) as progress:
        result = hybrid.solve(
            case,
            method,
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            threads=threads,
            solver=solver,
            start=start,
            options=shared.pairs(options, "--option"),
            progress=progress,
            executor=executor,
        )
    _deliver(result, out, json, feasible=result.plan is not None, interrupted=result.interrupted)


def verify(
    case_name: shared.CaseName,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan.csv, a workbook or a folder of results.")],
    time_limit: shared.TimeLimit = shared.DEFAULT_TIME_LIMIT_S,
    gap: shared.Gap = shared.DEFAULT_GAP,
    seed: shared.Seed = 0,
    threads: shared.Threads = None,
    solver: shared.SolverName = "highs",
    settings: shared.Settings = None,
    options: shared.Options = None,
    out: shared.Out = None,
    json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Say whether a plan is feasible, and how far from the optimum it is."""
    load_libraries()
    from .. import hybrid
    from .progress import solve_progress

    case = shared.open_case(case_name, settings)
    _check_folder(out, shared.files_read(case, settings, plan))
    with stdout_reserved(), solve_progress(quiet) as progress:
        verification = hybrid.verify(
            case,
            plan,
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            threads=threads,
            solver=solver,
            options=shared.pairs(options, "--option"),
            progress=progress,
        )
    _deliver(verification, out, json, feasible=verification.feasible, interrupted=verification.search.interrupted)


def _check_folder(out: Path | None, inputs: list[Path]) -> None:
    from ..report.folder import RESULT_FILES, check_folder

    if out is not None:
        check_folder(out.expanduser(), RESULT_FILES, inputs)


def _deliver(
    outcome: "Result | Verification", out: Path | None, json: bool, feasible: bool, interrupted: bool
) -> NoReturn:
    """The files come first, since a closed pipe ends the printing. A full disk still leaves the plan on the screen."""
    from ..report import print_result, save_result

    try:
        if out is not None:
            tell(f"Wrote {', '.join(map(str, save_result(outcome, out)))}")
    finally:
        if json:
            print_json(outcome.to_dict())
        else:
            print_result(outcome)
    raise typer.Exit(Exit.INTERRUPTED if interrupted else Exit.OK if feasible else Exit.NO_FEASIBLE_PLAN)
