"""What the benchmarks share."""

import resource
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median
from typing import Any

import pandas as pd
import pypsa

import pypsa_robust as pr

QUIET = {"log_to_console": False, "include_objective_constant": False, "progress": False}
ELIA_DAYS = ("2018-01-06", "2018-01-14")
SEASONS = ("2020-01-15", "2020-04-03", "2020-07-15", "2020-10-15")
COMMITMENT = {"mip_rel_gap": 0.01, "time_limit": 300.0}
#: Net demand at its highest and lowest, waiting and then racing up or down, and a zigzag.
HOSTILE = 5


@dataclass(frozen=True)
class Setup:
    """What the command line chose."""

    folder: Path | None = None
    repeats: int = 3
    count: int = 1000
    pypsa_limit: float = 200.0

    @property
    def data(self) -> Path:
        if self.folder is None or not self.folder.is_dir():
            raise FileNotFoundError("Give the data folder with --data or PYPSA_ROBUST_DATA.")
        return self.folder

    def typical(self, measure: Callable[[], tuple[Any, float]]) -> tuple[Any, float, int]:
        """A result, its median seconds and the number of runs: one if it takes over a minute."""
        result, first = measure()
        seconds = [first] + [measure()[1] for _ in range(self.repeats - 1) if first < 60]
        return result, median(seconds), len(seconds)


def elia(data: Path, day: str = ELIA_DAYS[0], **options: Any) -> pr.cases.Case:
    return pr.cases.ieee30(data / "elia" / "2018.csv.gz", day, **options)


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def peak() -> dict[str, str]:
    """The most memory that this process has held so far."""
    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"Peak, GB": f"{used / (1e9 if sys.platform == 'darwin' else 1e6):.1f}"}


def size(n: pypsa.Network) -> dict[str, str]:
    """The two products that the size limits bound."""
    branches = len(n.lines) + len(n.transformers)
    assets = branches + sum(map(len, (n.generators, n.storage_units, n.stores)))
    return {
        "Snapshots times assets": f"{round(len(n.snapshots) * assets, -3):,}",
        "Branches times buses, millions": f"{branches * len(n.buses) / 1e6:.1f}",
    }


def replayed(plan: pr.Plan | None, paths: Iterable[pd.DataFrame]) -> dict[str, str | None]:
    """How many paths stay certified and keep every limit, and what `Dispatcher.step` takes."""
    columns = ("Paths passed", "Mean step, ms", "Slowest step, ms")
    if plan is None:
        return dict.fromkeys(columns)
    passed, steps = [], []
    for path in paths:
        dispatcher = pr.Dispatcher(plan)
        steps += [1e3 * timed(dispatcher.step, row)[1] for _, row in path.iterrows()]
        run = dispatcher.run()
        passed.append(bool(run.validate().ok and run.certified.all()))
    figures = f"{sum(passed)}/{len(passed)}", f"{mean(steps):,.0f}", f"{max(steps):,.0f}"
    return dict(zip(columns, figures, strict=True))


def deterministic(n: pypsa.Network, solver_options: dict[str, float]) -> float:
    """The cost of a plain `n.optimize`."""
    plain = n.copy()
    status, _ = plain.optimize(solver_options=dict(solver_options), **QUIET)
    return plain.objective if status == "ok" else float("nan")


def with_wind(n: pypsa.Network, wind: pd.DataFrame) -> pypsa.Network:
    """A copy of the 30-bus system that must take this wind, and knows it."""
    known = n.copy()
    known.generators_t.p_max_pu = known.generators_t.p_min_pu = wind / n.generators.p_nom["wind"]
    return known
