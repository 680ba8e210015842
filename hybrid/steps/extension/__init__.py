"""Judging plans under a model that an analyst has extended, and giving the analyst's variables back."""

from .judge import ExtendedJudge

__all__ = ["ExtendedJudge"]
