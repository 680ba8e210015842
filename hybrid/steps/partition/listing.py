"""List the feeders of a network, if they are few enough."""

from ....data.problems.expansion.study import ExpansionStudy
from ....models.expansion.partition.bound import Lagrangian, listed
from ...run.request import Request
from ...run.state import Run


def list_feeders(run: Run, request: Request[ExpansionStudy], most_trees: int) -> Lagrangian | None:
    """The bound over all the trees. None if they are too many, or the run is over."""
    if run.is_over:
        return None
    with run.phase("listing") as phase:
        lagrangian = listed(request.study, most_trees, request.solver.threads, run.should_stop)
        phase.notes = {"trees": None if lagrangian is None else lagrangian.tree_count}
        return lagrangian
