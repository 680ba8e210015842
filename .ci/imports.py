"""Fail if an import runs up the table of folders, or brings Pyomo or a solver where it does not belong."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
TOP_DOWN = ["cli", "report", "hybrid", "models", "heuristics", "physics", "data"]
BANNED = {
    "models": ("heuristics", "highspy", "pyomo.contrib.solver", "pyomo.opt"),
    "heuristics": ("pyomo",),
    "physics": ("pyomo",),
    "data": ("pyomo", "highspy"),
}


def imported_names(path: Path) -> Iterator[tuple[int, str]]:
    """Each import's line and dotted name, with the package's own modules named from their folder."""
    package = list(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            base = package[: len(package) + 1 - level] if level else []
            for alias in node.names:
                yield node.lineno, ".".join(filter(None, [*base, module, alias.name])).removeprefix("gridbound.")


def main() -> int:
    faults = [
        f"{path.relative_to(ROOT)}:{line}: {folder} may not import {name}"
        for rank, folder in enumerate(TOP_DOWN)
        for path in sorted((ROOT / folder).rglob("*.py"))
        for line, name in imported_names(path)
        if any(f"{name}.".startswith(f"{banned}.") for banned in (*TOP_DOWN[:rank], *BANNED.get(folder, ())))
    ]
    print("\n".join(faults) or "Imports run down the table of folders.")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
