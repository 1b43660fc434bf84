"""`operate` over a year, and a deterministic day beside other tools' figures."""

import resource
from collections.abc import Iterator
from pathlib import Path

import networks
import pandas as pd
import pypsa
from common import QUIET, timed

import pypsa_robust as pr

WINDOWS = {"horizon": 36, "overlap": 12}
#: The cost of RTS-GMLC's 2020-07-10: the solution published with the data, and Prescient 2.2.3.
PLEXOS, PRESCIENT = 1_921_913, 1_932_414


def year(data: Path, days: slice = slice(None)) -> Iterator[str]:
    """The three countries on a synthetic path that wanders through the set."""
    n, uncertainty = networks.three_countries(data, days)
    actual = uncertainty.random_paths(1)[0]
    run, ours = timed(pr.operate, n, uncertainty, actual, curtailment=True, **WINDOWS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    yield f"{run}; {len(run.validate().violations)} limits broken; {ours:.0f} s; {peak:.2f} GB"
    n.generators_t.p_max_pu[actual.columns] = actual / n.generators.p_nom[actual.columns]
    theirs = timed(n.optimize.optimize_with_rolling_horizon, **WINDOWS, **QUIET)[1]
    cost = n.statistics.opex().sum()
    yield f"{ours / theirs:.2f} times ({ours:.0f} s / {theirs:.0f} s); PyPSA's cost is {cost:,.0f}"


def other_tools(data: Path) -> Iterator[str]:
    """A commitment of 36 hours and the dispatch of its first 24, changed a step at a time."""
    folder = data / "rts-gmlc"

    def cost(piecewise: bool = True, days_before: int = 0, reserve: float = 0.0) -> str:
        start = pd.Timestamp("2020-07-10") - pd.Timedelta(days=days_before)
        slots = 24 * days_before + 36
        n, wind, _ = pr.cases.rts_gmlc(
            folder, start.date(), slots=slots, width=0, piecewise=piecewise
        )
        run = pr.operate(
            n,
            wind,
            wind.lower,
            curtailment=True,
            solver_options={"mip_rel_gap": 0.002, "time_limit": 60.0},
            extra_functionality=_spinning(reserve) if reserve else None,
            progress=False,
            **WINDOWS,
        )
        day = pr.operating_window(run.network, "2020-07-10")
        del day
        return f"{run.cost:,.0f}"

    yield cost()


def _spinning(share: float):
    def hook(n: pypsa.Network, snapshots: pd.Index) -> None:
        pass

    return hook
