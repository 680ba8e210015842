"""What a problem's file in this folder defines."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic

from ...physics.evaluation import Study
from ..run.request import Parts, Request
from ..run.state import Run
from ..steps.decomposition import from_opening
from ..steps.proving import Prover

if TYPE_CHECKING:
    from ..steps.extension import ExtendedJudge


def prove_extended(run: Run, request: Request, judge: "ExtendedJudge") -> None:
    """No bound holds but one from a model that has the extension."""
    Prover(run, request, judge.another_formulation).advance()


@dataclass(frozen=True)
class Strategy(Generic[Study]):
    """A problem's parts, and its steps in order under the methods `hybrid`, `exact` and `decompose`.

    `extended` is its proof under an extension. The heuristics are run alike for every problem: see `solving.Solve`.
    """

    parts: Parts[Study]
    hybrid: Callable[[Run, Request[Study]], None]
    exact: Callable[[Run, Request[Study]], None]
    decompose: Callable[[Run, Request[Study]], None] = from_opening
    extended: Callable[[Run, Request[Study], "ExtendedJudge"], None] = prove_extended
