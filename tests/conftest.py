import os
from pathlib import Path

import pytest

# A first run takes other phases, so only its own tests have one.
os.environ["GRIDBOUND_COMPILE"] = "here"

SHARED_CASES = Path(__file__).parents[2] / "shared" / "cases"


class RootAsFolder:
    """Pytest would import the root under the clone's name, and put the clone's neighbours first on the path."""

    @pytest.hookimpl(tryfirst=True)
    def pytest_collect_directory(self, path, parent):
        return pytest.Dir.from_parent(parent, path=path) if path == parent.config.rootpath else None


def pytest_configure(config):
    config.pluginmanager.register(RootAsFolder())  # This file's own hooks reach no higher than its folder.
    # A kernel that does not compile must fail its tests, and not fall back on plain Python.
    config.addinivalue_line("filterwarnings", "error:numba failed")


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
