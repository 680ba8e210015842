"""Random tests run their first seeds by default, and the rest with `-m slow`."""

import pytest


def seeds(quick, every):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, every))]
