"""A planning case."""

from dataclasses import dataclass
from typing import Any

from .contents import Contents
from .reading.validating import revalidated


@dataclass(frozen=True, eq=False, repr=False)
class Case(Contents):
    """Made by `load_case`. Each table is also an attribute, as in `case.buses`, and is indexed by its text id.

    Tables and settings may be edited in place: whatever takes a case validates it again if it has changed.
    """

    def replace(self, **changes: Any) -> "Case":
        """A new validated case with other settings or tables, as in `case.replace(security="n-1", buses=frame)`."""
        return Case(**vars(revalidated(self, changes)))
