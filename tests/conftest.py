import os
from pathlib import Path

import pytest

# A first run takes other phases, so only its own tests have one.
os.environ["GRIDBOUND_COMPILE"] = "here"

SHARED_CASES = Path(__file__).parents[2] / "shared" / "cases"


@pytest.fixture
def inputs():
    return Path(__file__).parent / "inputs"


@pytest.fixture
def published_case():
    """The folder of a benchmark case that may not be bundled."""

    def find(name):
        if not (SHARED_CASES / name).is_dir():
            pytest.skip(f"the case {name} is not bundled, and ../shared/cases does not have it")
        return SHARED_CASES / name

    return find
