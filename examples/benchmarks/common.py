"""What the benchmarks share."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

import pypsa_robust as pr

QUIET = {"log_to_console": False, "include_objective_constant": False, "progress": False}
SEASONS = ("2020-01-15", "2020-04-03", "2020-07-15", "2020-10-15")
COMMITMENT = {"mip_rel_gap": 0.01, "time_limit": 300.0}


def elia(data: Path, day: str = "2018-01-06", **options: Any) -> pr.cases.Case:
    return pr.cases.ieee30(data / "elia" / "2018.csv.gz", day, **options)


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def deterministic(n: pypsa.Network, solver_options: dict[str, float]) -> tuple[float, float]:
    """The cost and the seconds of a plain `n.optimize`."""
    plain = n.copy()
    (status, _), seconds = timed(plain.optimize, solver_options=dict(solver_options), **QUIET)
    return plain.objective if status == "ok" else float("nan"), seconds


def with_wind(n: pypsa.Network, wind: pd.DataFrame) -> pypsa.Network:
    """A copy of the 30-bus system that must take this wind, and knows it."""
    known = n.copy()
    known.generators_t.p_max_pu = known.generators_t.p_min_pu = wind / n.generators.p_nom["wind"]
    return known
