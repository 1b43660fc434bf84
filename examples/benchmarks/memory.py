"""Peak memory on large inputs, from which the size limits are set."""

import networks
import numpy as np
import pandas as pd
import pypsa
from common import Setup, peak, size
from records import Record

import pypsa_robust as pr

OPTIONS = {"mip_rel_gap": 0.01, "time_limit": 90.0}


def many_buses(setup: Setup) -> Record:
    """A synthetic lattice of 70 by 70 buses, with 49 plants and 49 farms."""
    n, at = pypsa.Network(), np.arange(70 * 70).reshape(70, 70).astype(str)
    n.set_snapshots(pd.date_range("2030-01-01", periods=24, freq="h"))
    start, end = np.append(at[:-1], at[:, :-1]), np.append(at[1:], at[:, 1:])
    n.add("Bus", at.ravel())
    n.add("Load", at.ravel(), bus=at.ravel(), p_set=1.0)
    n.add("Line", np.arange(len(start)), bus0=start, bus1=end, x=0.1, s_nom=100.0)
    plants, farms = at[::10, ::10].ravel(), at[5::10, 5::10].ravel()
    n.add("Generator", plants, bus=plants, p_nom=150.0, marginal_cost=np.linspace(20, 60, 49))
    n.add("Generator", farms, bus=farms, p_nom=60.0, p_max_pu=0.5, carrier="wind")
    return _assessed(n)


def many_days(setup: Setup) -> Record:
    """SciGRID-DE's day four times over."""
    n, _ = networks.scigrid(setup.data)
    series = {
        (table, attr): getattr(n, table)[attr].to_numpy()
        for table, attr in (("generators_t", "p_max_pu"), ("loads_t", "p_set"))
    }
    n.set_snapshots(pd.date_range(n.snapshots[0], periods=96, freq="h"))
    for (table, attr), day in series.items():
        getattr(n, table)[attr].iloc[:] = np.tile(day, (4, 1))
    return _assessed(n)


def _assessed(n: pypsa.Network) -> Record:
    report = pr.assess(n, pr.set_from_network(n, 15), True, OPTIONS)
    return {"Verdict": report.verdict, **size(n), **peak()}
