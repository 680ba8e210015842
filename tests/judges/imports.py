"""Power flows for judging imports. They read tables and files themselves, and share nothing with the product."""

import re

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu, spsolve


def _picking(buses, count, weight=1.0):
    return sparse.csr_array((weight * np.ones(len(buses)), (np.arange(len(buses)), buses)), (len(buses), count))


def ac_flow(load, source_voltage, start, end, z, ratio=1.0, charging=0.0, shunt=0.0):
    """The loss in the unit of `load` and the voltages, by fixed-point iteration on MATPOWER's admittance matrix."""
    behind_ratio, at_end = _picking(start, len(load), 1 / ratio), _picking(end, len(load))
    across, z = behind_ratio - at_end, np.where(np.abs(z) < 1e-8, 1e-8j, z)
    half = 0.5j * charging * np.ones(len(z))
    to_earth = np.conj(shunt) + behind_ratio.power(2).T @ half + at_end.T @ half
    series = across.T @ sparse.diags_array(1 / z) @ across
    admittance = (series + sparse.diags_array(to_earth)).tocsc()
    free = np.flatnonzero((source_voltage == 0) & (series.diagonal() != 0))
    factors = splu(admittance[free][:, free].tocsc())
    driven = admittance[free] @ source_voltage
    voltage = np.where(source_voltage > 0, source_voltage, 1).astype(complex)
    for _ in range(300):
        voltage[free] = factors.solve(-np.conj(load[free] / voltage[free]) - driven)
    loss = (np.abs(across @ voltage / z) ** 2 * z.real).sum() + (np.abs(voltage) ** 2 * np.real(shunt)).sum()
    return float(loss), np.abs(voltage)


def ac_loss(*network, **more):
    return ac_flow(*network, **more)[0]


def case_flow(case, closed=None):
    """The loss in kW and the voltages by bus. Per unit is on 1 MVA."""
    buses, branches = case.buses, case.branches.copy()
    closed = np.asarray(branches.closed if closed is None else closed, dtype=bool)
    if "conductor" in branches:
        for column in ("r_ohm", "x_ohm", "charging_us"):
            per_km = branches.conductor.map(case.conductors[f"{column}_per_km"])
            referral = branches.from_bus.map(buses.kv / buses.conductor_kv).fillna(1)
            per_km *= referral ** (-2 if column == "charging_us" else 2)
            branches[column] = (per_km * branches.length_km).fillna(branches[column])
    start, end = (buses.index.get_indexer(branches[column]) for column in ("from_bus", "to_bus"))
    base_ohm = buses.kv.to_numpy()[start] ** 2
    z = (branches.r_ohm + 1j * branches.x_ohm).to_numpy() / base_ohm
    charging = 1e-6 * branches.charging_us.fillna(0).to_numpy() * base_ohm
    load = (buses.p_kw - buses.gen_kw + 1j * (buses.q_kvar - buses.gen_kvar)).to_numpy() / 1000
    load += (buses.storage_kw + 1j * buses.storage_kvar).to_numpy() / 1000
    shunt = (buses.shunt_kw + 1j * buses.shunt_kvar).to_numpy() / 1000
    for bus, side in ((start, "from"), (end, "to")):
        kva = (branches[f"{side}_shunt_kw"] + 1j * branches[f"{side}_shunt_kvar"]).to_numpy()
        np.add.at(shunt, bus[closed], kva[closed] / 1000)
    # A line that is live from one end leads to a bus of its own.
    live = buses.index.get_indexer(branches.live_end)
    hanging = ~closed & (live >= 0)
    start[hanging], end[hanging] = live[hanging], len(buses) + np.arange(hanging.sum())
    load, shunt, source = (
        np.r_[each, np.zeros(hanging.sum())] for each in (load, shunt, buses.source_voltage_pu.fillna(0))
    )
    by_branch = (each[closed | hanging] for each in (start, end, z, branches.ratio.to_numpy(), charging))
    loss_mw, voltage = ac_flow(load, source, *by_branch, shunt)
    return 1000 * loss_mw, pd.Series(voltage[: len(buses)], buses.index)


def case_loss_kw(case, closed=None):
    return case_flow(case, closed)[0]


def dc_flow(injection, start, end, x, shift_degrees, held_degrees):
    """Flows, and angles in degrees, with the buses in `held_degrees` as slacks. A reactance may be zero."""
    across = (_picking(start, len(injection)) - _picking(end, len(injection))).tocsc()
    island = connected_components(across.T @ across)[1]
    firsts = np.unique(island, return_index=True)[1]
    held = {bus: 0.0 for bus in firsts if island[bus] not in island[list(held_degrees)]} | held_degrees
    angle = np.zeros(len(injection))
    angle[list(held)] = np.radians(list(held.values()))
    free = np.setdiff1d(np.arange(len(injection)), list(held))
    system = sparse.block_array([[sparse.diags_array(-x), across[:, free]], [across[:, free].T, None]], format="csc")
    found = spsolve(system, np.r_[np.radians(shift_degrees) - across @ angle, injection[free]])
    angle[free] = found[len(x) :]
    return found[: len(x)], np.degrees(angle)


def case_dc_flow(case, dc_mw=None):
    """The MW in one circuit of each AC corridor and the bus angles, under the fixed dispatch and these DC transfers.

    The dispatch must balance, so that the choice of slack cannot matter.
    """
    buses, corridors, base_mva = case.buses, case.corridors, case.settings["base_mva"]
    injection = buses.gen_fixed_mw - buses.demand_mw
    assert abs(injection.sum()) < 1e-5
    for name, mw in (dc_mw or {}).items():
        injection[corridors.from_bus[name]] -= mw
        injection[corridors.to_bus[name]] += mw
    lines = corridors[(corridors.kind != "dc") & (corridors.existing > 0)]
    start, end = (buses.index.get_indexer(lines[column]) for column in ("from_bus", "to_bus"))
    x = (lines.reactance_pu / lines.existing).to_numpy()
    flows, angles = dc_flow(injection.to_numpy() / base_mva, start, end, x, lines.shift_deg.to_numpy(), {})
    return base_mva * flows / lines.existing, pd.Series(angles, buses.index)


def case_dc_angles_degrees(case, slack):
    angles = case_dc_flow(case)[1]
    return (angles - angles[slack]).to_numpy()


def matpower_dc_flow(text):
    """The MW in each branch and in each DC line of a file of plain matrices, by the formulas of MATPOWER's manual."""
    code = re.sub(r"%.*", "", text)
    bus, gen, branch, dc = (
        np.loadtxt(found[1].replace(";", "").strip().splitlines(), ndmin=2) if found else np.zeros((0, 4))
        for found in (
            re.search(rf"mpc\.{name} = \[(.*?)\]", code, re.DOTALL) for name in ("bus", "gen", "branch", "dcline")
        )
    )
    base_mva, bus = float(re.search(r"baseMVA\s*=(.*);", code)[1]), bus[bus[:, 1] != 4]
    place = pd.Index(bus[:, 0]).get_indexer
    gen = gen[(gen[:, 7] > 0) & (place(gen[:, 0]) >= 0)]
    injection = np.bincount(place(gen[:, 0]), gen[:, 1], len(bus)) - bus[:, 2] - bus[:, 4]
    dc_mw = {f"dc{row}": line[3] for row, line in enumerate(dc, start=1) if line[2]}
    for line in dc[dc[:, 2] > 0]:
        injection[place(line[:2])] += -line[3], line[3]
    rows = np.flatnonzero((branch[:, 10] > 0) & (place(branch[:, 0]) >= 0) & (place(branch[:, 1]) >= 0))
    branch, has_unit = branch[rows], np.isin(bus[:, 0], gen[:, 0])
    slacks = np.flatnonzero((bus[:, 1] == 3) & has_unit).tolist() or np.flatnonzero((bus[:, 1] == 2) & has_unit)[:1]
    x = branch[:, 3] * np.where(branch[:, 8], branch[:, 8], 1)
    held = {slack: bus[slack, 8] for slack in slacks}
    flows, _ = dc_flow(injection / base_mva, place(branch[:, 0]), place(branch[:, 1]), x, branch[:, 9], held)
    return pd.Series(base_mva * flows, (rows + 1).astype(str)), dc_mw
