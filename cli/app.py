"""The list of commands."""

from typing import Annotated

import typer

from . import comparing, examples, explaining, exporting, importing, solving

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"gridbound {version('gridbound')}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def gridbound(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Plan electric power networks, and prove how good each plan is. To begin: gridbound solve garver6"""


app.command()(examples.cases)
app.command()(examples.init)
app.command()(solving.solve)
app.command()(solving.verify)
app.command()(comparing.compare)
app.command()(explaining.model)
app.command()(exporting.export)
app.command("import")(importing.import_network)
