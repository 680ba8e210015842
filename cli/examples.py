"""`gridbound cases` and `gridbound init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from .arguments import Json
from .streams import print_json


def cases(json: Json = False) -> None:
    """List the bundled cases."""
    from ..data import bundled_cases
    from ..report.sections import Section
    from ..report.terminal import print_sections

    table = bundled_cases()
    if json:
        print_json({"cases": table.to_dict("records")})
    else:
        print_sections([Section(table=table)])


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from `gridbound cases`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder, or a new .xlsx workbook.")],
) -> None:
    """Copy a bundled case, to edit it."""
    from ..data import copy_case
    from ..report.wording import printable

    copy_case(name, folder.expanduser())
    print(printable(f"Copied {name}. Edit its tables, then run: gridbound solve {shlex.quote(str(folder))}"))
