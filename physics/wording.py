"""Phrases that every evaluator's messages share."""

from collections.abc import Iterable, Sequence


def named(kind: str, ids: Sequence[str], positions: Iterable[int], most: int = 12) -> str:
    """`bus A`, `buses A, B`, or the first few and a count of the rest."""
    chosen = [ids[position] for position in positions]
    plural = kind + ("es" if kind.endswith(("s", "ch")) else "s")
    rest = f" and {len(chosen) - most} more" if len(chosen) > most else ""
    return f"{kind if len(chosen) == 1 else plural} {', '.join(chosen[:most])}{rest}"
