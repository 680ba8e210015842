"""Random tests run their first seeds by default, and the rest with `-m slow`."""

import pytest


def seeds(quick, every):
    """Each is a list of seeds, or a number of them from 0."""
    quick, every = (range(each) if isinstance(each, int) else each for each in (quick, every))
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in every if seed not in quick)]
