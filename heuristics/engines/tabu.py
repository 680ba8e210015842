"""The tabu search engine (Glover, 1989), a baseline."""

import numpy as np

from ..landscape import Landscape
from ..options import TabuOptions


def tabu_search(landscape: Landscape, options: TabuOptions) -> None:
    """Take the best of some random moves. What a move changed stays fixed for `tenure` iterations, unless
    changing it beats the incumbent (aspiration)."""
    search = landscape.search
    current = landscape.initial()
    search.record(current, landscape.score(current))
    fixed_until = np.zeros(current.shape, dtype=np.int64)
    while search.next_iteration(options.iterations, options.stall):
        allowed = []
        for _ in range(options.neighbours):
            if search.should_stop():
                return
            candidate = landscape.neighbour(current)
            changed = candidate != current
            score = landscape.score(candidate)
            is_tabu = (fixed_until[changed] >= search.iteration).any()
            if changed.any() and (not is_tabu or score.beats(search.incumbent_score)):
                allowed.append((score.energy, candidate))
            search.record(candidate, score)
        if allowed:
            chosen = min(allowed, key=lambda move: move[0])[1]
            fixed_until[chosen != current] = search.iteration + options.tenure
            current = chosen
