"""The root is itself the package, and pyproject.toml has no way to find the packages under such a root."""

from setuptools import find_packages, setup

setup(packages=["gridbound", *(f"gridbound.{name}" for name in find_packages())])
