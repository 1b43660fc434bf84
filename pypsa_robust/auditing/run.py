"""`audit`: its inputs, its forecasts and its runs."""

from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.auditing.result import Audit, Trial
from pypsa_robust.auditing.year import SolvedYear
from pypsa_robust.errors import first_cell
from pypsa_robust.files.archive import PathLike
from pypsa_robust.grid.forecast import capacities_of, forecast_of
from pypsa_robust.operation.checkpoint import Checkpoint
from pypsa_robust.operation.methods import Guarantee, Reserve
from pypsa_robust.operation.operator import Operator
from pypsa_robust.operation.run import Operation
from pypsa_robust.operation.task import Task, Windows, around_part
from pypsa_robust.options import Options, owned
from pypsa_robust.quiet import quiet
from pypsa_robust.tuning import TUNING
from pypsa_robust.uncertainty import FittedUncertainty
from pypsa_robust.uncertainty.inputs import values_of
from pypsa_robust.window.sources import typical_errors

METHODS: dict[str, Guarantee | Reserve] = {"deterministic": Reserve(0.0), "vgsp": Guarantee()}


def audit(
    n: pypsa.Network,
    errors: FittedUncertainty | None = None,
    forecast: pd.DataFrame | None = None,
    seed: int | Collection[int] = 0,
    snapshots: Any = None,
    curtailment: bool | Collection[str] = True,
    links: bool | Collection[str] = True,
    *,
    horizon: int | None = None,
    overlap: int | None = None,
    period: int | None = None,
    scenario: str | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    solver_options: Mapping[str, Any] | None = None,
    solver_name: str | None = None,
    **options: Any,
) -> Audit:
    """Run a solved network without foresight, and say what its solution has hidden.

    The network's weather is what happened. An operator plans each day from a forecast, and carries
    the state on: once with the guarantee (``"vgsp"``), and once with a plain look-ahead
    (``"deterministic"``). The network is left as it is.

    Parameters
    ----------
    n
        A solved network.
    errors
        From `typical_errors`, which is the default, or from `fit_uncertainty`. It names the
        uncertain sources, gives each window its set, and draws the forecasts.
    forecast
        Your own day-ahead forecasts in place of drawn ones, in MW by snapshot and source.
    seed
        That of the drawn forecasts. Several seeds repeat the audit.
    snapshots, period, scenario
        The part to run, as `operating_window` takes it; by default all.
    curtailment, links, **options
        Those of `RobustConstraints`.
    horizon, overlap
        In snapshots, as for `operate`. By default they are as near as can be to 36 and 12 hours.
    executor
        Any `concurrent.futures` executor, on which the methods and seeds then run in parallel.
    checkpoint
        A folder for finished windows. The same call then resumes after the last of them.
    progress, solver_options, solver_name
        As for `operate`. By default ``mip_rel_gap`` is 0.01, and HiGHS's ``mip_max_nodes`` 500.

    Raises
    ------
    ValueError
        Before any solve: if the network is not solved, its snapshots have a gap or last over
        12 hours, or `forecast` misses a snapshot or a source.
    """
    seeds, year = _seeds(seed, forecast), SolvedYear.of(n, snapshots, period, scenario)
    network, (horizon, overlap) = year.network, year.window(horizon, overlap)
    if errors is None:
        errors = typical_errors(network, curtailment=curtailment is True, horizon=horizon)
    elif not isinstance(errors, FittedUncertainty):
        raise TypeError(
            f"errors must come from typical_errors or fit_uncertainty, not be a "
            f"{type(errors).__name__}. Give a table of forecasts as forecast=."
        )
    options = {"load_shedding": bool(len(year.shedding))} | options
    robust = owned(Options(curtailment=curtailment, links=links, **options))
    solving = {"time_limit": 300.0, "mip_rel_gap": 0.01}
    if solver_name in (None, "highs"):
        solving["mip_max_nodes"] = TUNING.most_nodes
    solving |= solver_options or {}
    actual, jobs = forecast_of(network, errors.sources), {}
    for own in seeds:
        expected = errors.forecasts_for(actual, own) if forecast is None else forecast
        sets = partial(around_part, errors, _checked(expected, actual, network))
        windows = Windows(network, sets, horizon, overlap)
        task = Task.of(
            network, windows, actual, robust, solver_options=solving, solver_name=solver_name
        ).with_targets(year.solution, spares_seasonal=True)
        for method in METHODS:
            saved = checkpoint and Checkpoint(Path(checkpoint) / f"{method}-{own}", task)
            jobs[own, method] = partial(_run, task, method, saved or None, progress)
    futures = {key: executor.submit(job) for key, job in jobs.items()} if executor else {}
    try:
        runs = {key: futures[key].result() if futures else job() for key, job in jobs.items()}
    finally:
        for future in futures.values():
            future.cancel()
    trials = {own: Trial(year, {x: runs[own, x] for x in METHODS}) for own in seeds}
    origin = "yours, and the sets are for" if forecast is not None else "synthetic, drawn with"
    return Audit(trials, f"The forecasts are {origin} {errors.description}.")


def _run(task: Task, method: str, saved: Checkpoint | None, progress: bool) -> Operation:
    with quiet(FutureWarning):
        operator = Operator(task, METHODS[method])
        operator.run(saved, progress, method)
        return Operation(operator)


def _seeds(seed: Any, forecast: Any) -> list[int]:
    seeds = list(dict.fromkeys(seed)) if isinstance(seed, Collection) else [seed]
    if not (seeds and all(isinstance(x, Integral) and int(x) >= 0 for x in seeds)):
        raise ValueError(f"seed must be a whole number from 0, or several, not {seed!r}.")
    if forecast is not None and len(seeds) > 1:
        raise ValueError("A seed only bears on drawn forecasts. Leave out seed, or forecast.")
    return list(map(int, seeds))


def _checked(forecast: Any, actual: pd.DataFrame, n: pypsa.Network) -> pd.DataFrame:
    values = values_of(forecast, actual.index, actual.columns, "forecast")
    most = pd.Series(capacities_of(n, actual.columns)).reindex(actual.columns).to_numpy(float)
    if (wrong := (values > 1.001 * most + 1e-6) | ((values < -1e-6) & (most >= 0))).any():
        raise ValueError(
            f"forecast is {values[wrong][0]:g} MW for {first_cell(wrong, actual.index, actual)}, "
            "outside that farm's range. Give MW, for its solved size."
        )
    if (wrong := (values.max(axis=0) <= 1) & (actual.max() > 10)).any():
        raise ValueError(
            f"forecast looks per-unit for {actual.columns[wrong][0]!r}. Give MW, by multiplying by "
            "p_nom_opt."
        )
    return pd.DataFrame(np.fmin(values, most), actual.index, actual.columns)
