"""`gridbound cases` and `gridbound init`."""

import shlex
from json import loads
from pathlib import Path
from typing import Annotated

import typer

from .arguments import Json

# The data layer takes a second to import, so its table of the cases is kept as a file. A test keeps them equal.
_INDEX = Path(__file__).parent / "cases.json"


def cases(json: Json = False) -> None:
    """List the bundled cases."""
    listing = _INDEX.read_text(encoding="utf-8")
    if json:
        print(listing, end="")
        return
    found = loads(listing)["cases"]
    rows = [[name.capitalize() for name in found[0]], *(list(case.values()) for case in found)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from `gridbound cases`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder, or a new .xlsx workbook.")],
) -> None:
    """Copy a bundled case, to edit it."""
    from ..data import copy_case
    from ..report.wording import printable

    copy_case(name, folder.expanduser())
    print(printable(f"Copied {name}. Edit its tables, then run: gridbound solve {shlex.quote(str(folder))}"))
