"""The simulated annealing engine (Kirkpatrick, Gelatt and Vecchi, 1983)."""

import math

from ..landscape import Landscape
from ..options import AnnealingOptions


def anneal(landscape: Landscape, options: AnnealingOptions) -> None:
    """Cool geometrically, then reheat from the incumbent until `stall` coolings in a row bring nothing.

    The start temperature accepts a typical rise with probability `acceptance`.
    """
    search = landscape.search
    moves = options.moves or landscape.moves_per_temperature
    steps = math.ceil(math.log(options.final_ratio) / math.log(options.cooling)) + 1
    walker = landscape.walker(landscape.initial())
    while search.next_iteration(options.iterations, options.stall):
        start_temperature = walker.typical_rise() / -math.log(options.acceptance)
        for step in range(steps):
            if search.should_stop():
                return
            walker.walk(start_temperature * options.cooling**step, moves)
        assert search.incumbent is not None
        walker = landscape.walker(search.incumbent)
