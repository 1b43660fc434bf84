"""`operate` over a year, and a deterministic day beside other tools' figures."""

import resource
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networks
import pandas as pd
import pypsa
from common import QUIET, timed

import pypsa_robust as pr

WINDOWS = {"horizon": 36, "overlap": 12}
#: The cost of RTS-GMLC's 2020-07-10: the solution published with the data, and Prescient 2.2.3.
PLEXOS, PRESCIENT = 1_921_913, 1_932_414
_DAY = "2020-07-10"


def year(data: Path, days: slice = slice(None)) -> Iterator[str]:
    """The three countries on a synthetic path that wanders through the set."""
    n, uncertainty = networks.three_countries(data, days)
    actual = uncertainty.random_paths(1)[0]
    began = time.process_time()
    run, ours = timed(pr.operate, n, uncertainty, actual, curtailment=True, **WINDOWS)
    our_cpu = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    yield f"{run}; {len(run.validate().violations)} limits broken; {peak:.2f} GB"
    yield f"  {run.certified.sum()} snapshots certified; {ours:.0f} s, {our_cpu:.0f} s of CPU"
    n.generators_t.p_max_pu[actual.columns] = actual / n.generators.p_nom[actual.columns]
    began = time.process_time()
    theirs = timed(n.optimize.optimize_with_rolling_horizon, **WINDOWS, **QUIET)[1]
    their_cpu = time.process_time() - began
    yield f"{our_cpu / their_cpu:.2f} times the CPU ({our_cpu:.0f} s / {their_cpu:.0f} s)"
    empty = (n.generators_t.p.sum(axis=1) == 0).sum()
    yield f"{ours / theirs:.2f} times ({ours:.0f} s / {theirs:.0f} s); {empty} hours left empty"


def other_tools(data: Path) -> Iterator[str]:
    """Commit for 36 hours and count the first 24, with one more change at each step."""
    settings: dict[str, Any] = {"piecewise": False}
    for title, change in (
        ("linear costs", {}),
        ("piecewise costs", {"piecewise": True}),
        ("and no battery", {"battery": False}),
        ("and a spinning reserve of 3% of load", {"reserve": 0.03}),
        ("and the state that the day before leaves", {"days_before": 1}),
    ):
        settings |= change
        cost, starts = _day_cost(data / "rts-gmlc", **settings)
        yield (
            f"{title}: {cost:,.0f}, of which starts {starts:,.0f}; {cost / PLEXOS - 1:+.2%} on "
            f"PLEXOS, {cost / PRESCIENT - 1:+.2%} on Prescient"
        )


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
