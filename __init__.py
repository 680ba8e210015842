"""Plan electric power networks and prove how good each plan is.

Every layer's public names are here. Each loads on first use, so that `gridbound --help` waits for no library.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_NAMES_BY_LAYER = {
    "cli": "main",
    "report": "figures html_report load_result print_result save_result",
    "hybrid": "Comparison Export Progress Result SolverError Verification "
    "alternatives compare evaluate export frontier open_executor solve verify",
    "models": "build_model",
    "heuristics": "",
    "physics": "Evaluation Violation",
    "data": "Case InputError InputWarning bundled_cases copy_case load_case load_plan make_case save_case save_plan",
    "data.importers": "Imported apply_plan import_case",
}

if TYPE_CHECKING:
    from .cli import *
    from .data import *
    from .data.importers import *
    from .hybrid import *
    from .models import *
    from .physics import Evaluation as Evaluation
    from .physics import Violation as Violation
    from .report import *
else:  # A type checker that saw `__getattr__` would accept any misspelling.
    _LAYER_OF = {name: layer for layer, names in _NAMES_BY_LAYER.items() for name in names.split()}
    __all__ = sorted(_LAYER_OF)

    def __getattr__(name: str) -> object:
        if name in _LAYER_OF:
            return getattr(import_module(f".{_LAYER_OF[name]}", __name__), name)
        if name in _NAMES_BY_LAYER:
            return import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *(name for name in globals() if name.startswith("__"))]
