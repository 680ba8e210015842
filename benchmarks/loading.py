"""Time the loading of a feeder case, and of a case of ten copies of it.

python benchmarks/loading.py [CASE]
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd
from gridbound.data import Case, load_case, save_case


def copies_of(case: Case, count: int) -> Case:
    """Separate copies of a feeder. Their values differ slightly, since the reader parses a repeated cell only once."""
    buses, branches = [], []
    for copy in range(count):
        prefix, factor = f"{copy}_", 1 + copy / 1024
        buses.append(case.buses.add_prefix(prefix, axis=0))
        buses[-1][["p_kw", "q_kvar"]] *= factor
        branches.append(case.branches.add_prefix(prefix, axis=0))
        branches[-1][["r_ohm", "x_ohm"]] *= factor
        branches[-1][["from_bus", "to_bus"]] = prefix + case.branches[["from_bus", "to_bus"]].to_numpy()
    return case.replace(buses=pd.concat(buses), branches=pd.concat(branches))


def load_seconds(path: Path, repeats: int) -> float:
    """The least processor time of several loads, which other work on the machine disturbs least."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        load_case(path)
        seconds.append(time.process_time() - start)
    return min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the loading of a feeder case, and of ten copies of it.")
    parser.add_argument("case", nargs="?", default="mantovani136", help="a reconfiguration case")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    case = load_case(arguments.case)
    print(f"{'buses':>8} {'seconds':>8} {'µs per row':>11}")
    with tempfile.TemporaryDirectory() as scratch:
        for count in (1, 10):
            larger, folder = copies_of(case, count), Path(scratch) / str(count)
            save_case(larger, folder)
            seconds = load_seconds(folder, arguments.repeats)
            rows = len(larger.buses) + len(larger.branches)
            print(f"{len(larger.buses):8,} {seconds:8.2f} {1e6 * seconds / rows:11.1f}")


if __name__ == "__main__":
    main()
