"""The benchmark scripts reach into the package, so a change there can break them."""

import subprocess
import sys
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("extensions.py --only city43", "| The loss held to 90 % |"),
        ("kernels.py", "| 8,704 |"),
        ("loading.py", "1,360"),
        ("methods.py --quick --cases baranwu33", "| `baranwu33` | 139.551347 |"),
        ("scenarios.py --scenarios 30 --time-limit 2", "| `solar9` over 50 stages |"),
        ("transformer.py", "| 5,000 substations | `exact` | optimal |"),
    ],
)
def test_a_script_prints_its_table(tmp_path, command, printed):
    script, *arguments = command.split()
    ran = subprocess.run(
        [sys.executable, BENCHMARKS / script, *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.returncode == 0 and "failed" not in ran.stderr, ran.stderr
    assert printed in ran.stdout
