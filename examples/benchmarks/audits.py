"""`audit` on public networks, with synthetic forecasts."""

import time
from functools import partial

import networks
import numpy as np
import pandas as pd
import pypsa
from common import QUIET, Setup
from records import Record

import pypsa_robust as pr
from pypsa_robust.auditing import run

#: Those of the public networks that span three days or more.
PUBLIC = {
    "model-energy": "pypsa/model-energy.nc",
    "Belgium": "pypsa-eur/base_s_6_elec_lvopt_.nc",
    "Italy, all sectors": "pypsa-eur/italy_sector.nc",
    "France, 6-hourly": "pypsa-eur/france_80_week.nc",
    "Three countries": "pypsa-eur/base_s_4_elec.nc",
}
SEEDS = ["Seed 0", "Seed 1", "Seed 2"]
#: The windows of PyPSA's rolling horizon that are timed. Each takes about as long as any other.
_TIMED = 20


def model_energy(setup: Setup, sheds: bool = True) -> pypsa.Network:
    n = pypsa.Network(setup.data / PUBLIC["model-energy"])
    if not sheds:
        n.remove("Generator", "load shedding")
    n.optimize(solver_options={"time_limit": 900.0}, **QUIET)
    return n


def simple_forecasts(n: pypsa.Network, seed: int) -> pd.DataFrame:
    """Normal errors with a correlation of 0.8 from one snapshot to the next.

    Their spread is 0.16 times the root of the wind per unit, taken as from 0.01 to 0.6, and 15% of
    the sun.
    """
    actual = n.generators_t.p_max_pu[["wind", "solar"]]
    noise = np.random.default_rng(seed).standard_normal(actual.shape)
    for slot in range(1, len(noise)):
        noise[slot] = 0.8 * noise[slot - 1] + 0.6 * noise[slot]
    spread = np.c_[0.16 * actual["wind"].clip(0.01, 0.6) ** 0.5, 0.15 * actual["solar"]]
    return (actual + spread * noise).clip(0, 1) * n.generators.p_nom_opt[actual.columns]


def optimum(setup: Setup, case: str, **how: object) -> Record:
    """The cost optimum that sheds nothing. Its sets are fitted to another draw of the errors."""
    n = model_energy(setup, sheds=False)
    actual = pr.forecast_of(n, ["wind", "solar"])
    options = {"horizon": 12, "energy_limits": True, "curtailment": True}
    sizes = n.generators.p_nom_opt[actual.columns]
    errors = pr.fit_uncertainty(simple_forecasts(n, 99), actual, capacity=sizes, **options)
    year = pr.audit(n, errors, simple_forecasts(n, int(case[-1])), **how)
    print(year.explain(), flush=True)
    return _record(year)


def public(setup: Setup, case: str) -> Record:
    """With the default arguments. A network that has no solution is solved for its first week."""
    is_year = case == "model-energy"
    n = model_energy(setup) if is_year else networks.solved_week(setup.data / PUBLIC[case])
    if not n.is_solved:
        n.set_snapshots(n.snapshots[n.snapshots < n.snapshots[0] + pd.Timedelta(days=7)])
        buses = n.buses.index[n.buses.carrier == "AC"]  # the given sizes cannot serve that week
        n.add("Generator", buses + " load shedding", bus=buses, p_nom=1e5, marginal_cost=1e4)
        n.optimize(solver_options={"time_limit": 900.0}, **QUIET)
    seconds, whole = {}, run._run

    def timed(task: object, method: str, *others: object) -> pr.Operation:
        began, operation = time.process_time(), whole(task, method, *others)
        seconds[method] = time.process_time() - began
        return operation

    run._run = timed
    year = pr.audit(n)
    run._run = whole
    print(year.explain(), flush=True)
    record = _record(year) | {"CPU, s": round(sum(seconds.values()))}
    if is_year:
        solve = partial(n.optimize.optimize_with_rolling_horizon, horizon=12, overlap=4, **QUIET)
        n.optimize.fix_optimal_capacities()
        began = time.process_time()
        solve(n.snapshots[: 8 * _TIMED])
        rolling = (time.process_time() - began) * len(n.snapshots) / (8 * _TIMED)
        print({method: f"{own / rolling:.2f} of PyPSA's time" for method, own in seconds.items()})
    return record


def _record(year: pr.Audit) -> dict[str, object]:
    shed, days = year.table["unserved"] / 1e3, year.days.index.unique("day")
    broken = [run.validate().violations["check"] for run in year.runs.values()]
    return {
        "Days": len(days),
        "Certified": round(year.table.loc["vgsp", "days certified"]),
        "Foresight sheds, GWh": f"{shed['foresight']:.1f}",
        "Plain look-ahead": f"{shed['deterministic']:.1f}",
        "Guarantee": f"{shed['vgsp']:.1f}",
        "Other limits broken": ", ".join(sorted(set(pd.concat(broken)) - {"unserved"})) or 0,
    }
