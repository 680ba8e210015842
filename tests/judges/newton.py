"""AC power flows by pandapower."""

import numpy as np
import pandapower


def run_pandapower(buses, lines):
    """Loss in kW and voltages by bus. `lines` has the closed branches in ohms."""
    net = pandapower.create_empty_network()
    index = {bus: pandapower.create_bus(net, row.kv) for bus, row in buses.iterrows()}
    for bus, row in buses.iterrows():
        pandapower.create_load(net, index[bus], row.p_kw / 1000, row.q_kvar / 1000)
        if row.source_voltage_pu > 0:
            pandapower.create_ext_grid(net, index[bus], row.source_voltage_pu)
    for line in lines.itertuples():
        ends = index[line.from_bus], index[line.to_bus]
        if line.r_ohm or line.x_ohm:
            pandapower.create_line_from_parameters(net, *ends, 1.0, line.r_ohm, line.x_ohm, 0.0, 1.0)
        else:
            pandapower.create_switch(net, *ends, "b")
    # Newton's mismatch cannot fall below the rounding error of the largest admittance.
    least_ohm = np.hypot(net.line.r_ohm_per_km, net.line.x_ohm_per_km).min()
    pandapower.runpp(net, tolerance_mva=max(1e-10, 2e-15 * buses.kv.max() ** 2 / least_ohm), numba=False, init="flat")
    return 1000 * net.res_line.pl_mw.sum(), net.res_bus.vm_pu.to_numpy(), 1000 * net.res_line.i_ka.to_numpy()


def in_pandapower(result):
    buses, injected = result.case.buses, result.tables["buses"].set_index("bus")
    buses = buses.assign(p_kw=buses.p_kw - injected.injection_kw, q_kvar=buses.q_kvar - injected.injection_kvar)
    return run_pandapower(buses, result.case.branches[result.tables["branches"].closed.to_numpy()])
