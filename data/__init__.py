"""Cases and plans: reading, validating and writing them."""

from .bundled import bundled_cases, copy_case
from .case import Case
from .errors import InputError, InputWarning
from .loading import load_case, make_case
from .plans import load_plan
from .saving import save_case, save_plan

__all__ = [
    "Case",
    "InputError",
    "InputWarning",
    "bundled_cases",
    "copy_case",
    "load_case",
    "load_plan",
    "make_case",
    "save_case",
    "save_plan",
]
