"""From a case to the arrays that the other layers compute with."""

from typing import Any

from .case import Case
from .loading import load_case
from .problems.formats import FORMATS


def make_study(case: Case) -> Any:
    """The study of the case's problem, such as a `TransmissionStudy`. It shares no memory with the case."""
    case = load_case(case)
    return FORMATS[case.problem].study(case)
