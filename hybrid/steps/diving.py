"""A first bound and a first plan for a large grid, from the relaxation that transports."""

from dataclasses import replace

import numpy as np

from ...data.problems.transmission.study import TransmissionStudy
from ...heuristics.transmission.transport import Transport
from ..run.request import Request
from ..run.state import Run


def relax(run: Run, request: Request[TransmissionStudy]) -> None:
    """With every circuit built, most grids are feasible. That plan stands if the dive is cut short."""
    study = request.study
    if run.best is None and not run.is_over:
        with run.phase("all built"):
            run.offer(study.all_built)
    if not run.is_over:
        with run.phase("relaxation"):
            run.raise_bound(Transport(request.parts.evaluator.lenient(study), run.should_stop).bound())


def dive(run: Run, request: Request[TransmissionStudy]) -> Request[TransmissionStudy]:
    """The request, with the dive's plan as its start unless the user's own is better."""
    study = request.study
    if run.is_over:
        return request
    with run.phase("dive"):
        plan = Transport(study, run.should_stop).dived(0 * study.all_built, study.cost)
        is_given = request.start is not None and run.offer(request.start).feasible
        is_better = run.offer(plan).feasible and run.best is not None and np.array_equal(run.best, plan)
    return request if is_given and not is_better else replace(request, start=plan)
