"""Loading the libraries with no more delay than they need."""

import sys
from importlib import import_module


def load_libraries() -> None:
    """Pyomo hooks the import of scipy to load scipy.stats, which is a third of a small solve's time and is never used.

    With the hook out of sight for that one import, Pyomo still finishes the job if it ever needs scipy itself.
    """
    import_module("numpy")  # Pyomo must know its number types
    import_module("pyomo.common.dependencies")
    finders = sys.meta_path[:]
    sys.meta_path[:] = [finder for finder in finders if not type(finder).__module__.startswith("pyomo.")]
    try:
        import_module("scipy")
    finally:
        sys.meta_path[:] = finders
