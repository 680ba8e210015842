"""The root is itself the package, and pyproject.toml has no way to find the packages under such a root."""

from setuptools import find_packages, setup

found = find_packages(exclude=["benchmarks*", "docs*", "examples*", "tests*"])
# Setuptools keeps its script out of the wheel only if it knows the name, and pip does not pass it on.
setup(packages=["gridbound", *(f"gridbound.{name}" for name in found)], script_name="setup.py")
