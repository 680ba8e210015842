"""Fail if an import runs up the table of folders or in a circle, or brings in Pyomo or a solver out of place."""

import ast
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
TOP = "gridbound"  # The root offers every layer's names, so no layer may import from it.
TOP_DOWN = ["cli", "report", "hybrid", "models", "heuristics", "physics", "data"]
BANNED = {
    "models": ("heuristics", "highspy", "pyomo.contrib.solver", "pyomo.opt"),
    "heuristics": ("pyomo",),
    "physics": ("pyomo",),
    "data": ("pyomo", "highspy"),
}


def imported_names(path: Path) -> Iterator[tuple[int, str]]:
    """Each import's line and dotted name, with the package's own modules named from their folder."""
    package = [TOP, *path.relative_to(ROOT).parent.parts]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            base = package[: len(package) + 1 - level] if level else []
            for alias in node.names:
                name = ".".join(filter(None, [*base, module, alias.name]))
                within = name.removeprefix(f"{TOP}.")
                yield node.lineno, within if within.partition(".")[0] in TOP_DOWN else name


def module_of(name: str) -> Path | None:
    """The file that a dotted name comes from."""
    parts = name.split(".")
    paths = (ROOT.joinpath(*parts[:count]) for count in range(len(parts), 0, -1))
    return next((f for path in paths for f in (path.with_suffix(".py"), path / "__init__.py") if f.is_file()), None)


def circle(paths: list[Path]) -> list[str]:
    """Imports inside functions and for type checking count too."""
    graph = {path: {module_of(name) for _, name in imported_names(path)} - {None, path} for path in paths}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return ["These import each other: " + " <- ".join(str(path.relative_to(ROOT)) for path in error.args[1])]
    return []


def main() -> int:
    paths = {folder: sorted((ROOT / folder).rglob("*.py")) for folder in TOP_DOWN}
    faults = [
        f"{path.relative_to(ROOT)}:{line}: {folder} may not import {name}"
        for rank, folder in enumerate(TOP_DOWN)
        for path in paths[folder]
        for line, name in imported_names(path)
        if any(f"{name}.".startswith(f"{banned}.") for banned in (TOP, *TOP_DOWN[:rank], *BANNED.get(folder, ())))
    ]
    faults += circle([path for group in paths.values() for path in group])
    print("\n".join(faults) or "Imports run down the table of folders, and in no circle.")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
