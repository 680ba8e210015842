"""A first bound and a first plan for a large grid, from the relaxation that transports."""

from dataclasses import replace

import numpy as np

from ...data.problems.transmission.study import TransmissionStudy
from ...heuristics.transmission.transport import Transport
from ..run.request import Request
from ..run.state import Run


class Diver:
    """The dive goes on from the basis that the bound ends with."""

    def __init__(self, run: Run, request: Request[TransmissionStudy]) -> None:
        self._run, self._request = run, request
        self._transport = Transport(request.parts.evaluator.lenient(request.study), run.should_stop)

    def relax(self) -> None:
        """With every circuit built, most grids are feasible. That plan stands if the dive is cut short."""
        run = self._run
        if run.best is None and not run.is_over:
            with run.phase("all built"):
                run.offer(self._request.study.all_built)
        if not run.is_over:
            with run.phase("relaxation"):
                run.raise_bound(self._transport.bound())

    def dive(self) -> Request[TransmissionStudy]:
        """The request, with the best plan as its start. A dive's plan that needs repairs beats building everything."""
        run, request, study = self._run, self._request, self._request.study
        if run.is_over:
            return request
        with run.phase("dive"):
            plan = self._transport.dived(np.zeros_like(study.all_built), study.cost, batch=1.0)
            if run.should_stop():  # an unfinished dive sheds load, and judging it would overrun the limit
                return request
            run.offer(plan)
        is_best_trivial = run.best is None or np.array_equal(run.best, study.all_built)
        return replace(request, start=plan if is_best_trivial else run.best)
