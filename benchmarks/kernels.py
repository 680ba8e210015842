"""Sweeps a second, and how building a model and handing it to HiGHS grow with the network, beside Pyomo's own way."""

import time

import numpy as np
import pandas as pd
from gridbound.data import Case, load_case
from gridbound.data.loading import make_study
from gridbound.hybrid.solvers import SolverChoice, open_solver
from gridbound.models import build_model
from gridbound.models.reconfiguration.chains.formulation import ChainFormulation
from gridbound.physics.feeder.sweep import EXACT_PU, NO_GAIN, NO_SHUNT, sweep, trace
from pyomo.contrib.solver.common.factory import SolverFactory


def power_flows_per_second(name: str, repeats: int = 50_000) -> float:
    """Whole power flows from a flat start, each called from Python."""
    feeder = make_study(load_case(name)).feeder
    forest = trace(feeder, feeder.closed)
    up, load = forest.up, feeder.load_pu[0, forest.order]
    impedance = np.r_[feeder.r_pu + 1j * feeder.x_pu, 0][forest.via[forest.order]]
    voltage, current = np.ones((2, len(up)), dtype=np.complex128)
    sweep(len(up), up, impedance, NO_GAIN, NO_SHUNT, load, voltage, current, EXACT_PU)
    began = time.perf_counter()
    for _ in range(repeats):
        voltage.fill(1)
        sweep(len(up), up, impedance, NO_GAIN, NO_SHUNT, load, voltage, current, EXACT_PU)
    return repeats / (time.perf_counter() - began)


def repeated(case: Case, copies: int) -> Case:
    def table(frame: pd.DataFrame, ids: list[str]) -> pd.DataFrame:
        frame = frame.reset_index()
        return pd.concat([frame.assign(**{name: frame[name] + f"/{copy}" for name in ids}) for copy in range(copies)])

    return case.replace(
        buses=table(case.buses, ["bus"]), branches=table(case.branches, ["branch", "from_bus", "to_bus"])
    )


def main() -> None:
    print(f"Power flows a second on 33 buses: {power_flows_per_second('baranwu33'):,.0f}\n")
    ChainFormulation(make_study(load_case("baranwu33")))  # so that loading its compiled code is not timed
    print("| Buses | Build | Hand-over | Pyomo's own hand-over | Chains: build | Chains: hand-over |\n|" + "--:|" * 6)
    for copies in (4, 16, 64):
        case = repeated(load_case("mantovani136"), copies)
        moments = [time.perf_counter()]
        model = build_model(case)
        moments.append(time.perf_counter())
        open_solver(model, SolverChoice())
        moments.append(time.perf_counter())
        SolverFactory("highs").set_instance(model)
        moments.append(time.perf_counter())
        chains = ChainFormulation(make_study(case)).model
        moments.append(time.perf_counter())
        open_solver(chains, SolverChoice())
        moments.append(time.perf_counter())
        print(f"| {len(case.buses):,} |", " | ".join(f"{seconds:.2f}" for seconds in np.diff(moments)), "|")


if __name__ == "__main__":
    main()
