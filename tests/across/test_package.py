"""`import gridbound` offers every layer's public names, and loads each only when it is used."""

import subprocess
import sys
from importlib import import_module

import gridbound
import pytest
from support.surface import MODULES


def printed_by(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()


def test_the_package_offers_every_public_name_and_no_other():
    layers = [import_module(f"gridbound.{module}") for module in (*MODULES, "heuristics")]
    public = [(name, getattr(layer, name)) for layer in layers for name in layer.__all__]
    public.remove(("evaluate", gridbound.physics.evaluate))  # the one of `hybrid` also takes an extension
    assert gridbound.__all__ == sorted(name for name, _ in public)
    assert [name for name, thing in public if getattr(gridbound, name) is not thing] == []
    with pytest.raises(AttributeError, match="has no attribute 'make_study'"):
        _ = gridbound.make_study


def test_importing_and_listing_the_package_loads_nothing_else():
    script = (
        "import sys; before = set(sys.modules); import gridbound; dir(gridbound); print(*set(sys.modules) - before)"
    )
    assert [name for name in printed_by(script) if name.split(".")[0] not in sys.stdlib_module_names] == ["gridbound"]


def test_names_are_listed_before_their_first_use():
    assert set(gridbound.__all__) <= set(printed_by("import gridbound; print(*dir(gridbound))"))


def test_a_name_loads_only_its_own_layer():
    loaded = printed_by("import sys, gridbound; gridbound.load_case; print(*sys.modules)")
    assert "gridbound.data" in loaded
    assert not {"gridbound.hybrid", "pyomo", "numba", "matplotlib"} & set(loaded)


def test_a_layer_needs_no_import_of_its_own():
    assert printed_by("import gridbound; print(gridbound.data.load_case is gridbound.load_case)") == ["True"]
