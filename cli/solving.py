"""`gridbound solve` and `gridbound verify`."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from . import arguments as shared
from .extending import load_extension
from .signals import finish_regardless
from .startup import load_libraries
from .streams import Exit, print_json, stdout_reserved, tell

if TYPE_CHECKING:
    from ..hybrid import Comparison, Result, Verification


def solve(
    case_name: shared.CaseName,
    method: Annotated[str, typer.Option(metavar="M", help="hybrid, exact, aco, sa, ga, tabu or decompose.")] = "hybrid",
    time_limit: shared.TimeLimit = shared.DEFAULT_TIME_LIMIT_S,
    gap: shared.Gap = shared.DEFAULT_GAP,
    seed: shared.Seed = 0,
    threads: shared.Threads = None,
    solver: shared.SolverName = "highs",
    start: Annotated[str | None, typer.Option(metavar="PLAN", help="A plan to begin from.")] = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Solve sub-networks in this many processes.")] = None,
    scheduler: shared.Scheduler = None,
    settings: shared.Settings = None,
    options: shared.Options = None,
    extend: shared.Extend = None,
    judge: shared.Judge = "evaluator",
    out: shared.Out = None,
    json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Plan a case, and say how good the plan is."""
    load_libraries()
    from .. import hybrid
    from .progress import solve_progress

    case, extension = shared.open_case(case_name, settings), load_extension(extend)
    _check_folder(out, shared.files_read(case, settings, start, extension=extension))
    workers = nullcontext() if jobs is None and scheduler is None else hybrid.open_executor(jobs, scheduler)
    with stdout_reserved(), workers as executor, solve_progress(quiet) as progress, _kept_in(out) as on_plan:
        result = hybrid.solve(
            case,
            method,
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            threads=threads,
            solver=solver,
            start=start,
            extend=extension,
            judge=judge,
            options=shared.pairs(options, "--option"),
            progress=progress,
            executor=executor,
            on_plan=on_plan,
        )
    _deliver(result, out, json, feasible=result.plan is not None, interrupted=result.interrupted)


def verify(
    case_name: shared.CaseName,
    plan: Annotated[
        str, typer.Argument(metavar="PLAN", help='A file, a folder of results, or a short form: "open 7, 9".')
    ],
    time_limit: shared.TimeLimit = shared.DEFAULT_TIME_LIMIT_S,
    gap: shared.Gap = shared.DEFAULT_GAP,
    seed: shared.Seed = 0,
    threads: shared.Threads = None,
    solver: shared.SolverName = "highs",
    settings: shared.Settings = None,
    options: shared.Options = None,
    extend: shared.Extend = None,
    judge: shared.Judge = "evaluator",
    variables: Annotated[
        list[str] | None,
        typer.Option("--variable", metavar="NAME[INDEX]=X", help="An extension's variable in the plan. Repeatable."),
    ] = None,
    out: shared.Out = None,
    json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Say whether a plan is feasible, and how far from the optimum it is."""
    load_libraries()
    from .. import hybrid
    from ..data.loading import make_study
    from ..data.plans import read_plans
    from .progress import solve_progress

    case, extension = shared.open_case(case_name, settings), load_extension(extend)
    plans = read_plans(case, make_study(case), plan)
    has_runs = len(plans) > 1
    _check_folder(out, shared.files_read(case, settings, plan, extension=extension), has_runs)
    with stdout_reserved(), solve_progress(quiet) as progress, _kept_in(None if has_runs else out) as on_plan:
        verification = hybrid.verify(
            case,
            plans,
            time_limit=time_limit,
            gap=gap,
            seed=seed,
            threads=threads,
            solver=solver,
            extend=extension,
            judge=judge,
            variables=_by_name(shared.pairs(variables, "--variable")) or None,
            options=shared.pairs(options, "--option"),
            progress=progress,
            on_plan=on_plan,
        )
    if has_runs:
        _deliver(verification, out, json, verification.trials["objective"].notna().all(), verification.interrupted)
    _deliver(verification, out, json, feasible=verification.feasible, interrupted=verification.search.interrupted)


def _by_name(texts: dict[str, str]) -> dict[str, Any]:
    """`dg[18]=107` as {"dg": {"18": 107.0}}."""
    variables: dict[str, Any] = {}
    for label, text in texts.items():
        name, bracket, index = label.removesuffix("]").rpartition("[") if label.endswith("]") else (label, "", "")
        try:
            variables[name] = {**variables.get(name, {}), index: float(text)} if bracket else float(text)
        except (ValueError, TypeError):
            raise typer.BadParameter(
                f"write NAME[INDEX]=NUMBER, not '{label}={text}'.", param_hint="--variable"
            ) from None
    return variables


def _kept_in(out: Path | None) -> AbstractContextManager:
    from ..report.folder import plans_kept

    return nullcontext() if out is None else plans_kept(out.expanduser())


def _check_folder(out: Path | None, inputs: list[Path], has_runs: bool = False) -> None:
    from ..report.folder import check_folder
    from ..report.ownership import COMPARISON_FILES, RESULT_FILES

    if out is not None:
        check_folder(out.expanduser(), COMPARISON_FILES if has_runs else RESULT_FILES, inputs)


def _deliver(
    outcome: "Result | Verification | Comparison", out: Path | None, json: bool, feasible: bool, interrupted: bool
) -> NoReturn:
    """The files come first, since a closed pipe ends the printing. A full disk still leaves the plan on the screen."""
    from ..report import print_result, save_result

    finish_regardless()
    try:
        if out is not None:
            tell(f"Wrote {', '.join(map(str, save_result(outcome, out)))}")
    finally:
        if json:
            print_json(outcome.to_dict())
        else:
            print_result(outcome)
    raise typer.Exit(Exit.INTERRUPTED if interrupted else Exit.OK if feasible else Exit.NO_FEASIBLE_PLAN)
