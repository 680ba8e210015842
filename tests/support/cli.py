"""Running the command line from tests, in this process or in one of its own."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from gridbound.cli import main
from gridbound.data import load_case

INPUTS = Path(__file__).parents[1] / "inputs"
COMMAND = (sys.executable, "-m", "gridbound.cli")
HOSTILE_IDS = ("[bold]x[/red]", "<script>alert(1)</script>", "$\\frac{$", "=1+1", "a|b_%&", "北京 *1*")


@dataclass(frozen=True)
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return strict_json(self.out)


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def run(capfd, *arguments):
    capfd.readouterr()
    with pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return Ran(ending.value.code, *capfd.readouterr())


def start(*arguments):
    """In a process group of its own, as a shell would start it."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True)


def garver_with_ids(bus_ids):
    garver = load_case("garver6")
    names = dict(zip(garver.buses.index, bus_ids, strict=True))
    corridors = garver.corridors.replace({"from_bus": names, "to_bus": names})
    return garver.replace(buses=garver.buses.rename(index=names), corridors=corridors)
