"""`gridbound import`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from .arguments import Json
from .streams import print_json


def import_network(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A MATPOWER .m file or a pandapower .json file.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder, or a new .xlsx workbook.")],
    problem: Annotated[
        str, typer.Option("--problem", metavar="PROBLEM", help="transmission, reconfiguration, capacitor or expansion.")
    ],
    json: Json = False,
    costs: Annotated[
        bool, typer.Option("--costs", help="Bring a transmission network's generation costs into the objective.")
    ] = False,
) -> None:
    """Convert a MATPOWER or pandapower network to a case."""
    from ..data.importers import import_case
    from ..report.wording import printable

    imported = import_case(file, problem, costs=costs)
    imported.save(folder.expanduser())
    rows = {name: len(table) for name, table in imported.case.tables.items() if len(table)}
    if json:
        print_json({"problem": problem, "rows": rows, "notes": list(imported.notes), "to_do": list(imported.to_do)})
        return
    lines = [f"Wrote {folder} ({', '.join(f'{name}: {count:,}' for name, count in rows.items())})."]
    for title, sentences in (("Left out or assumed:", imported.notes), ("To fill in:", imported.to_do)):
        if sentences:
            lines += ["", title, *(f"- {sentence}" for sentence in sentences)]
    lines += ["", f"{'Then' if imported.to_do else 'Next,'} run: gridbound solve {shlex.quote(str(folder))}"]
    print("\n".join(map(printable, lines)))
