"""An analyst's hook, applied to a formulation. Whatever it does is carried as linear rows, or refused by name."""

from .extended import Extended, Hook, extend, extend_again

__all__ = ["Extended", "Hook", "extend", "extend_again"]
