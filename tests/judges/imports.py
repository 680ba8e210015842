"""Power flows for judging imports. They work on admittance matrices, and share nothing with the product."""

import numpy as np
from gridbound.data.loading import make_study
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve


def ac_loss(load, source_voltage, start, end, z, ratio=1.0):
    """The loss in the unit of `load`, by fixed-point iteration on the bus admittance matrix."""
    rows = np.arange(len(z))
    shape = (len(z), len(load))
    across = sparse.csr_array((np.ones(len(z)) / ratio, (rows, start)), shape) - sparse.csr_array(
        (np.ones(len(z)), (rows, end)), shape
    )
    z = np.where(np.abs(z) < 1e-8, 1e-8j, z)
    admittance = (across.T @ sparse.diags_array(1 / z) @ across).tocsc()
    free = np.flatnonzero((source_voltage == 0) & (admittance.diagonal() != 0))
    factors = splu(admittance[free][:, free].tocsc())
    driven = admittance[free] @ source_voltage
    voltage = np.where(source_voltage > 0, source_voltage, 1).astype(complex)
    for _ in range(300):
        voltage[free] = factors.solve(-np.conj(load[free] / voltage[free]) - driven)
    return float((np.abs(across @ voltage / z) ** 2 * z.real).sum())


def case_loss_kw(case, closed=None):
    feeder = make_study(case).feeder
    closed = feeder.closed if closed is None else np.asarray(closed, dtype=bool)
    z = (feeder.r_pu + 1j * feeder.x_pu)[closed]
    load = feeder.load_pu[0]
    return feeder.base_kva * ac_loss(load, feeder.source_voltage_pu, feeder.from_bus[closed], feeder.to_bus[closed], z)


def case_dc_angles_degrees(case, slack):
    """The bus angles of the existing network under the case's fixed dispatch, from 0 at the bus `slack`."""
    buses, corridors = case.buses, case.corridors
    start, end = (buses.index.get_indexer(corridors[column]) for column in ("from_bus", "to_bus"))
    mw_per_radian = (case.settings["base_mva"] * corridors.existing / corridors.reactance_pu).to_numpy()
    laplacian = sparse.coo_array(
        (
            np.r_[mw_per_radian, mw_per_radian, -mw_per_radian, -mw_per_radian],
            (np.r_[start, end, start, end], np.r_[start, end, end, start]),
        ),
    ).tocsc()
    free = np.flatnonzero(buses.index != slack)
    angles = np.zeros(len(buses))
    angles[free] = spsolve(laplacian[free][:, free], (buses.gen_fixed_mw - buses.demand_mw).to_numpy()[free])
    return np.degrees(angles)
