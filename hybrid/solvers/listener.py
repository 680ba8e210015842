"""What happens inside a HiGHS solve."""

import math
import threading
from collections.abc import Callable
from typing import Any

from ...models.formulation import Values
from .base import Watch

_NODES_PAST_GAP = 200


def holds(values: Values) -> bool:
    return all(variable.value is None or abs(variable.value - value) < 0.5 for variable, value in values)


class Listener:
    """HiGHS's callbacks. They also give Python the chance to run its Ctrl-C handler.

    HiGHS drops a start in silence. It took the start if that is the first solution that it reports, or if it already
    holds a solution when it first calls back.
    """

    def __init__(
        self,
        load: Callable[[Any, float], float],
        trusted: Callable[[float], float],
        watch: Watch,
        start: Values,
        gap: float,
    ) -> None:
        self._gap, self._last_node = gap, math.inf
        self.gap_reached = False
        self._load, self._trusted, self._watch, self._start = load, trusted, watch, start
        self._lock = threading.Lock()
        self.start_taken: bool | None = None
        self.last_objective: float | None = None
        self.error: BaseException | None = None
        self.status: Any = None

    def on_iteration(self, event: Any) -> None:
        event.interrupt(self.gap_reached or self.error is not None or self._watch.should_stop())

    def on_node(self, event: Any) -> None:
        if self.start_taken is None:
            self.start_taken = event.data_out.mip_primal_bound < math.inf
        self._guarded(lambda: self._watch.on_bound(self._trusted(event.data_out.mip_dual_bound)))
        found = event.data_out
        if found.mip_gap <= self._gap:
            self._last_node = min(self._last_node, found.mip_node_count + _NODES_PAST_GAP)
            self.gap_reached = found.mip_node_count >= self._last_node
        self.on_iteration(event)

    def on_solution(self, event: Any) -> None:
        def report() -> None:
            found = event.data_out
            self.last_objective = self._load(found.mip_solution, found.objective_function_value)
            if self.start_taken is None:
                self.start_taken = holds(self._start)
            self._watch.on_solution(self.last_objective)

        self._guarded(report)

    def _guarded(self, call: Callable[[], object]) -> None:
        """An exception must not unwind through HiGHS: keep it, stop the solve, and raise it afterwards."""
        with self._lock:
            try:
                call()
            except BaseException as error:
                self.error = self.error or error
