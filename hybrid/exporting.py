"""`export`: the MILP of a case as an MPS or LP file, for any solver."""

import re
import tempfile
import textwrap
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..data import Case, InputError, load_case
from ..data.files import write_atomically
from ..data.saving import refuse_overwrite
from ..models import extended_formulation
from ..models.formulation import HUGE_COEFFICIENT, Formulation, Model, Row, Variable
from .run.request import Extension, Request, available_cores, check_limits, make_request
from .run.state import Progress, Run, catch_interrupt
from .solvers import SolverChoice
from .solvers.matrix import Matrix, SparseRows
from .solvers.scaling import LEAST_COEFFICIENT
from .solving import DEFAULT_GAP, Solve
from .steps.cut_loop import Proof
from .steps.heuristic import opening
from .strategies import strategy_of

DEFAULT_CUT_TIME_S = 30.0
# With a larger coefficient, rounding alone can break a row by more than a solver's absolute tolerance.
_STEEPEST = 1e6
_COMMENT_MARKS = {".mps": "*", ".lp": "\\"}
_LONGEST_NAME = 80  # CBC reads 100 characters, and Pyomo adds some to a row's name
# An LP reader takes these for a number or for the start of a section.
_MISREAD = re.compile(
    r"(?i)[\d.,(]|inf|nan|e\d|(e|free|end|s\.?t\.?|subject|such|bounds?|bin(ary|aries)?|gen(erals?)?"
    r"|int(egers?)?|semis?|sos[12]?|m(in|ax)(imi[sz]e|imum)?|one_var_constant)$"
)


@dataclass(frozen=True)
class Export:
    """What was written. The optimum of a relaxation is a bound on the case's, and its plan needs `verify`."""

    path: Path
    variables: int
    constraints: int
    cuts: int
    is_relaxation: bool
    notice: str
    interrupted: bool = False


def export(
    case: Case | str | Path,
    path: str | Path,
    *,
    time_limit: float = DEFAULT_CUT_TIME_S,
    threads: int | None = None,
    extend: Extension | None = None,
    progress: Callable[[Progress], object] | None = None,
    judge: str = "evaluator",
) -> Export:
    """Write the whole model, in the format that the suffix .mps or .lp names.

    A feeder's model is a relaxation. It is solved for up to `time_limit` seconds, and the cuts found go into the file.
    """
    check_limits(time_limit, DEFAULT_GAP, 0, threads)
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix not in _COMMENT_MARKS:
        raise InputError(f"{path}: the file's name must end in .mps or .lp")
    case = load_case(case)
    refuse_overwrite(path, [case.source])
    choice = SolverChoice("highs", int(threads or available_cores()))
    request = make_request(case, strategy_of(case.problem).parts, "hybrid", None, choice, {}, extend, None, judge)
    formulation = extended_formulation(case, extend, judge)
    model = formulation.model
    own_rows = len(_rows(model))
    interrupted = False
    if formulation.is_relaxation and time_limit > 0:
        solving = Solve(request, time_limit, DEFAULT_GAP, progress)
        _gather_cuts(solving.run, solving.presolved, formulation)
        interrupted = solving.run.interrupted

    rows, matrix = _rows(model), Matrix()
    kept, arrays = matrix.sparse(rows)
    _refuse_huge([kept[row] for row in arrays.row[np.abs(arrays.value) >= HUGE_COEFFICIENT]])
    warning = _divide_steep(kept, arrays, matrix.variables)
    matrix.form(formulation.objective.expr, formulation.objective)
    cuts = len(rows) - own_rows
    notice = _notice(formulation.is_relaxation, cuts) + warning
    about = [
        f"gridbound: {case.problem} case {case.name[:100]!a}",
        f"Case hash {case.digest()}",
        *textwrap.wrap(notice),
    ]
    write_atomically(path, "".join(f"{_COMMENT_MARKS[suffix]} {line}\n" for line in about) + _text(model, suffix))
    return Export(path, len(matrix.variables), len(rows), cuts, formulation.is_relaxation, notice, interrupted)


def _gather_cuts(run: Run, request: Request, formulation: Formulation) -> None:
    with catch_interrupt(run), suppress(TimeoutError):
        opening(run, request)
        with run.phase("cuts"):
            Proof(run, formulation, request.solver).advance(
                trust_start=run.best is not None and request.multipliers is None
            )
    # These rows remove plans that the proof had already priced, and the optimum may be among them.
    formulation.model.del_component("excluded_plans")


def _refuse_huge(rows: list[Row]) -> None:
    if rows:
        raise InputError(
            f"The case's data spread so widely that '{rows[0].name}' has a coefficient of {HUGE_COEFFICIENT:g} or "
            "more, which a solver would drop or misread in a file. `solve` scales the model, and can take it."
        )


def _divide_steep(rows: list[Row], arrays: SparseRows, variables: list[Variable]) -> str:
    """Divide each steep row by a power of ten, as far as its least coefficient allows, and warn of the worst left.

    Dividing is no help against a big-M, which multiplies the tolerance on its binary whatever the row's scale.
    """
    size = np.abs(arrays.value)
    is_continuous = np.array([not variable.is_integer() for variable in variables], dtype=bool)[arrays.column]
    needed = np.ceil(np.log10(np.maximum(arrays.largest(size * is_continuous) / _STEEPEST, 1.0)))
    allowed = np.floor(-np.log10(arrays.largest(LEAST_COEFFICIENT / size)))
    divisors = 10 ** np.maximum(np.minimum(needed, allowed), 0)
    for row, divisor in zip(rows, divisors.tolist(), strict=True):
        if divisor > 1:
            low, body, high = (part if part is None else part / divisor for part in row.to_bounded_expression(True))
            row.set_value(body == high if row.equality else (low, body, high))
    left = arrays.largest(size) / divisors * (arrays.sums(is_continuous) > 0)
    if left.max(initial=0.0) <= _STEEPEST:
        return ""
    return (
        f" The row '{_path_of(rows[left.argmax()])}' has a coefficient of {left.max():.0e}, so a solver's "
        "tolerances may give a wrong optimum. Check the solver's plan with `verify`."
    )


def _notice(is_relaxation: bool, cuts: int) -> str:
    if not is_relaxation:
        return "The model is exact: its optimum is the optimum of the case."
    return (
        f"The model is a relaxation of the AC power flow, tightened by {cuts:,} cuts. Its optimum is a lower bound on "
        "the optimum of the case. Its plan may cost more than the model says or break a limit, so verify it."
    )


def _rows(model: Model) -> list[Any]:
    return list(model.component_data_objects(pyo.Constraint, active=True))


def _text(model: Model, suffix: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / f"model{suffix}"
        if suffix == ".mps":  # in its oldest dialect, which every solver reads
            model.write(str(draft), io_options={"labeler": _Names(), "skip_objective_sense": True}, int_marker=True)
        else:
            model.write(str(draft), io_options={"labeler": _Names()})
        return draft.read_text()


class _Names:
    """`build[North 1, 2]` as `build(North_1,2)`. Names that would then be equal get `.2`, `.3` and so on."""

    def __init__(self) -> None:
        self._uses: dict[str, int] = {}

    def __call__(self, component: Any) -> str:
        stem = _path_of(component)
        if component.ctype is not pyo.Constraint and _MISREAD.match(stem):
            stem = f"_{stem}"
        if len(stem) > _LONGEST_NAME:
            stem = f"{stem[: _LONGEST_NAME // 2]}..{stem[2 - _LONGEST_NAME // 2 :]}"
        name = stem
        while name in self._uses:
            self._uses[stem] += 1
            name = f"{stem}.{self._uses[stem]}"
        self._uses[name] = 1
        return name


def _path_of(component: Any) -> str:
    family, block = component.parent_component(), component.parent_block()
    name = _safe(family.local_name)
    if family.is_indexed():
        index = component.index()
        name += f"({','.join(map(_safe, index if isinstance(index, tuple) else (index,)))})"
    return name if block is None or block.parent_block() is None else f"{_path_of(block)}.{name}"


def _safe(part: object) -> str:
    """Accents are dropped, and a letter of another script becomes its code point."""
    if isinstance(part, int) and part < 0:
        return f"minus{-part}"
    letters = (letter for letter in unicodedata.normalize("NFKD", str(part)) if not unicodedata.combining(letter))
    text = "".join(f"u{ord(letter):x}" if letter.isalnum() and not letter.isascii() else letter for letter in letters)
    return re.sub(r"[^A-Za-z0-9.]", "_", text)
