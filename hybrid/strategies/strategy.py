"""What a problem's file in this folder defines."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from ...physics.evaluation import Study
from ..run.request import Parts, Request
from ..run.state import Run
from ..steps.decomposition import from_opening


@dataclass(frozen=True)
class Strategy(Generic[Study]):
    """A problem's parts, and its steps in order under the methods `hybrid`, `exact` and `decompose`.

    The other methods, and a solve with an extension, are the same for every problem: see `solving.Solve`.
    """

    parts: Parts[Study]
    hybrid: Callable[[Run, Request[Study]], None]
    exact: Callable[[Run, Request[Study]], None]
    decompose: Callable[[Run, Request[Study]], None] = from_opening
