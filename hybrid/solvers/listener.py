"""What happens inside a HiGHS solve."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ...data.arrays import Floats
from .base import Job

_NODES_PAST_GAP = 200


class Listener:
    """HiGHS's callbacks. They also give Python the chance to run its Ctrl-C handler.

    HiGHS drops a start in silence. It took the start if that is the first solution that it reports, or if it already
    holds a solution when it first calls back.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._last_node = job, math.inf
        self._lock = threading.Lock()
        self.gap_reached = False
        self.start_taken: bool | None = None
        self.error: BaseException | None = None

    def is_start(self, values: Floats) -> bool:
        start = self._job.start
        return start is not None and bool((np.abs(values[start[0]] - start[1]) < 0.5).all())

    def on_iteration(self, event: Any) -> None:
        event.interrupt(self.gap_reached or self.error is not None or self._job.should_stop())

    def on_node(self, event: Any) -> None:
        found = event.data_out
        if self.start_taken is None:
            self.start_taken = found.mip_primal_bound < math.inf
        self._guarded(lambda: self._job.on_bound(found.mip_dual_bound))
        if found.mip_gap <= self._job.gap:
            self._last_node = min(self._last_node, found.mip_node_count + _NODES_PAST_GAP)
            self.gap_reached = found.mip_node_count >= self._last_node
        self.on_iteration(event)

    def on_solution(self, event: Any) -> None:
        def report() -> None:
            values = np.array(event.data_out.mip_solution)
            if self.start_taken is None:
                self.start_taken = self.is_start(values)
            self._job.on_solution(values, event.data_out.objective_function_value)

        self._guarded(report)

    def _guarded(self, call: Callable[[], object]) -> None:
        """An exception must not unwind through HiGHS: keep it, stop the solve, and raise it afterwards."""
        with self._lock:
            try:
                call()
            except BaseException as error:
                self.error = self.error or error
