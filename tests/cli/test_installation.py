"""An installation that cannot be written to, and a numba that is not the one that was tested."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import gridbound.cli
import pytest
from gridbound.data.private_folder import private_folder

posix = pytest.mark.skipif(os.name != "posix", reason="the private folder needs user ids")

KERNELS = """
from typing import NamedTuple
import numpy as np
from gridbound.physics.by_reference import by_reference
from gridbound.physics.compiling import inner_kernel, kernel

@by_reference
class Counter(NamedTuple):
    count: np.ndarray
    step: int

@inner_kernel
def advance(counter):
    counter.count[0] += counter.step

@kernel
def twice(counter):
    advance(counter)
    advance(counter)
    if counter.step < 0:
        raise ValueError("backwards")
"""
USE = """
import numpy as np
from kernels import Counter, twice
from gridbound.physics.compiler import COMPILER
count = np.zeros(1)
twice(Counter(count, 5))
try:
    twice(Counter(count, -1))
except ValueError:
    print(int(count[0]), COMPILER.way.name)
"""
# What a release might do, and the way in which the loops then run.
CHANGES = {
    "modules moved": ("import sys; sys.modules['gridbound.physics.reference_type'] = None", "CACHED"),
    "events gone": ("import numba.core.event; numba.core.event.Listener.__init_subclass__ = None", "CACHED"),
    "cache unreadable": ("import numba.core.caching; numba.core.caching.Cache.load_overload = None", "UNCACHED"),
    "helper renamed": ("import gridbound.physics.reference_type as module; module.cgutils = None", "PUBLIC"),
    "flag dropped": ("import numba.core.cpu; del numba.core.cpu.CPUTargetOptions.__mro__[1]._nrt", "PUBLIC"),
    "nothing compiles": ("import numba; numba.njit = None", "INTERPRETED"),
}


def python(script, environment, folder, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    ended = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended


@pytest.mark.parametrize(
    "change", [pytest.param(name, marks=[] if name == "helper renamed" else pytest.mark.slow) for name in CHANGES]
)
def test_a_changed_numba_runs_each_call_once(change, tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    script, way = CHANGES[change]
    ended = python(script + USE, os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, tmp_path)
    assert ended.stdout.split() == ["8", way]
    assert ("numba failed" in ended.stderr) == (way != "CACHED")


@pytest.mark.slow
@pytest.mark.parametrize("change", ["modules moved", "helper renamed", "nothing compiles"])
def test_a_changed_numba_proves_the_same_optimum(change, tmp_path):
    script = f"{CHANGES[change][0]}\nfrom gridbound.cli import main\nmain(['solve', 'baranwu33', '--json'])"
    result = json.loads(python(script, os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, tmp_path).stdout)
    assert (result["status"], result["objective"]) == ("optimal", pytest.approx(139.551, abs=0.005))


@pytest.fixture
def read_only(tmp_path):
    """The environment of a copy of the package. A file stands where each cache would go, which stops root too."""
    left_out = shutil.ignore_patterns("__pycache__", ".*", "tests", "benchmarks", "docs", "build")
    copy = shutil.copytree(Path(gridbound.cli.__file__).parents[1], tmp_path / "site" / "gridbound", ignore=left_out)
    for folder in {path.parent for path in copy.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "MPL", "XDG"))}
    places = {"PYTHONPATH": "site", "HOME": "file/home", "TMPDIR": "tmp"}
    return kept | {name: str(tmp_path / place) for name, place in places.items()}


@posix
@pytest.mark.parametrize("has_tmp", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_read_only_installation_judges_a_plan_and_reports(has_tmp, read_only, tmp_path):
    script = """
from gridbound import hybrid, physics, report
print(physics.evaluate("baranwu33", "open 7, 9, 14, 32, 37").objective)
report.save_result(hybrid.solve("garver6"), "out")
"""
    ended = python(script, read_only | ({} if has_tmp else {"TMPDIR": str(tmp_path / "file")}), tmp_path)
    assert float(ended.stdout) == pytest.approx(139.551, abs=0.005)
    assert sorted(os.listdir(tmp_path / "out")) == ["plan.csv", "report.html", "result.json"]
    assert any((tmp_path / "tmp").rglob("*.nbc")) == has_tmp
    assert ended.stderr == "" if has_tmp else ended.stderr.count("Warning: No folder can hold") == 1


@posix
@pytest.mark.slow
def test_a_read_only_installation_compiles_elsewhere_for_its_workers(read_only, tmp_path):
    arguments = ["compare", "grainger9", "--methods", "sa", "--trials", "2", "--jobs", "2", "--quiet", "--out", "out"]
    ended = python(
        "from gridbound.cli import main; main()", read_only | {"GRIDBOUND_COMPILE": ""}, tmp_path, *arguments
    )
    assert ended.stderr.startswith("Wrote") and any((tmp_path / "tmp").rglob("capacitor-*.nbi"))
    assert (tmp_path / "out" / "trials.csv").read_text().count(",feasible,") == 2


@posix
@pytest.mark.parametrize("flaw", ["open to others", "a link", "in an open folder"])
def test_no_cache_goes_where_another_user_could_change_it(flaw, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    folder = private_folder()
    assert folder.parent == tmp_path.resolve()
    if flaw == "a link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    else:
        (folder if flaw == "open to others" else tmp_path).chmod(0o777)
    assert private_folder() is None
