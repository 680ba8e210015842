"""The program that compiles a problem's loops, by solving a small case in each way."""

import sys
import threading
import time
from pathlib import Path

from ...data import load_case
from ..solving import solve
from .first_run import BEAT_S

_CASES = {
    "transformer": "greek16",
    "transmission": "garver6",
    "reconfiguration": "baranwu33",
    "capacitor": "grainger9",
    "expansion": "city43",
}


def warm(problem: str) -> None:
    brief = {"aco.iterations": 2, "aco.ants": 2, "sa.iterations": 1, "sa.moves": 20, "tabu.iterations": 1}
    for method in ("hybrid", "sa", "aco", "tabu", "exact"):
        solve(_CASES[problem], method, threads=1, time_limit=600, options=brief, gap=0 if method == "hybrid" else 0.05)
    if problem == "reconfiguration":  # which has further loops for power that flows both ways
        case = load_case(_CASES[problem])
        case.buses.loc[case.buses.index[-1], "q_kvar"] *= -1
        solve(case, "exact", threads=1, time_limit=600, gap=0.5)


def _keep_touching(beat: Path) -> None:
    while beat.exists():
        beat.touch()
        time.sleep(BEAT_S)


if __name__ == "__main__":
    stamp = Path(sys.argv[2])
    threading.Thread(target=_keep_touching, args=[stamp.with_suffix(".busy")], daemon=True).start()
    try:
        warm(sys.argv[1])
        for earlier in stamp.parent.glob(f"{sys.argv[1]}-*.nbi"):
            earlier.unlink()
        stamp.touch()
    finally:
        stamp.with_suffix(".busy").unlink(missing_ok=True)
