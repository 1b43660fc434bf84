"""`operate` over a year, and a deterministic day beside other tools' figures."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import networks
import pandas as pd
import pypsa
from common import QUIET, Setup, peak
from records import Record

import pypsa_robust as pr

WINDOWS = {"horizon": 36, "overlap": 12}
#: The cost of RTS-GMLC's 2020-07-10: the solution published with the data, and Prescient 2.2.3.
PLEXOS, PRESCIENT = 1_921_913, 1_932_414
_DAY = "2020-07-10"
#: Each adds to those before it.
CHANGES: dict[str, dict[str, Any]] = {
    "Linear costs": {"piecewise": False},
    "Piecewise costs": {"piecewise": True},
    "No battery": {"battery": False},
    "Reserve of 3% of load": {"reserve": 0.03},
    "State left by 07-09": {"days_before": 1},
}


def year(setup: Setup, days: slice = slice(None)) -> Record:
    """The three countries on a synthetic path that wanders through the set.

    PyPSA's rolling horizon knows the path, and fills the windows that fail with zeros. Most of our
    time goes to windows without a plan, in which each snapshot solves the rest of its window again.
    """
    n, uncertainty = networks.three_countries(setup.data, days)
    actual = uncertainty.random_paths(1)[0]
    began = time.process_time()
    run = pr.operate(n, uncertainty, actual, curtailment=True, **WINDOWS)
    record = {
        "CPU, s": round(time.process_time() - began),
        "Tries failed": f"{(run.windows['outcome'] != 'certified').sum()} of {len(run.windows)}",
        "Shed, TWh": f"{run.unserved / 1e6:.2f}",
        "Hours certified": int(run.certified.sum()),
        "Limits broken": len(run.validate().violations),
        **peak(),
    }
    n.generators_t.p_max_pu[actual.columns] = actual / n.generators.p_nom[actual.columns]
    began = time.process_time()
    n.optimize.optimize_with_rolling_horizon(**WINDOWS, **QUIET)
    return record | {
        "PyPSA's CPU, s": round(time.process_time() - began),
        "Hours PyPSA left empty": int((n.generators_t.p.sum(axis=1) == 0).sum()),
    }


def other_tools(setup: Setup, change: str) -> Record:
    """Commit for 36 hours and count the first 24, with every change up to this one.

    The built-in case holds no reserve, starts with every unit running and prices each start as a
    cold one. Prescient leaves out the battery. The 3% only stands in for their reserve products.
    """
    changes = list(CHANGES.values())[: list(CHANGES).index(change) + 1]
    settings = {key: value for each in changes for key, value in each.items()}
    cost, starts = _day_cost(setup.data / "rts-gmlc", **settings)
    return {
        "Cost, $": round(cost),
        "Of which starts": round(starts),
        "On PLEXOS": f"{cost / PLEXOS - 1:+.2%}",
        "On Prescient": f"{cost / PRESCIENT - 1:+.2%}",
    }


def _day_cost(
    folder: Path, piecewise: bool, battery: bool = True, reserve: float = 0.0, days_before: int = 0
) -> tuple[float, float]:
    start = pd.Timestamp(_DAY) - pd.Timedelta(days=days_before)
    slots = 24 * days_before + 36
    n, wind, _ = pr.cases.rts_gmlc(folder, start.date(), slots=slots, width=0, piecewise=piecewise)
    if not battery:
        n.remove("StorageUnit", n.storage_units.index)
    run = pr.operate(
        n,
        wind,
        wind.lower,
        **WINDOWS,
        curtailment=True,
        solver_options={"mip_rel_gap": 0.002, "time_limit": 90.0},
        extra_functionality=partial(_spinning, reserve) if reserve else None,
        progress=False,
    )
    solved = run.network
    solved.set_snapshots(solved.snapshots[solved.snapshots.normalize() == _DAY])
    starts = (solved.generators_t.start_up * solved.generators.start_up_cost).sum().sum()
    return solved.statistics.opex().sum(), starts


def _spinning(share: float, n: pypsa.Network, snapshots: pd.Index) -> None:
    units = n.generators.query("committable").p_nom
    running = (n.model["Generator-status"].sel(name=units.index) * units).sum("name")
    output = n.model["Generator-p"].sel(name=units.index).sum("name")
    needed = share * n.loads_t.p_set.loc[snapshots].sum(axis=1)
    n.model.add_constraints(running - output >= needed, name="spinning")
