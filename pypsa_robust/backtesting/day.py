"""One day of a backtest, as a task that can be sent to another process."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.backtesting.deterministic import UncertifiedEngine, define_reserve
from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.grid.checks import refuse
from pypsa_robust.grid.components import NOMINAL, Table
from pypsa_robust.grid.forecast import capacities_of, set_forecast
from pypsa_robust.lp.expression import sum_by
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.options import Options
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.realtime.dispatcher import simulate
from pypsa_robust.realtime.results import Run
from pypsa_robust.studies.certify import find_plan
from pypsa_robust.studies.study import Study, unsolved_copy
from pypsa_robust.uncertainty import UncertaintySet, fit_uncertainty
from pypsa_robust.uncertainty.inputs import values_of

METHODS = ("vgsp", "affine", "reserve", "deterministic")
Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class DayTask:
    day: pd.Timestamp
    network: pypsa.Network | Callable[[pd.Timestamp], pypsa.Network]
    past_forecast: pd.DataFrame
    past_actual: pd.DataFrame
    forecast: pd.DataFrame
    actual: pd.DataFrame
    methods: tuple[str, ...]
    options: Options
    fit_options: Mapping[str, Any]
    solver_options: Mapping[str, Any]
    curtailment_cost: float = 0.0


def failed(method: str, error: BaseException) -> Row:
    return {"method": method, "error": f"{type(error).__name__}: {error}"}


def run_day(task: DayTask) -> list[Row]:
    """A row for each method. A method that fails gives its error, and the others go on."""
    with quiet(FutureWarning):
        n = unsolved_copy(
            task.network if isinstance(task.network, pypsa.Network) else task.network(task.day)
        )
        for component, attr in NOMINAL.items():
            table = Table(n, component, n.snapshots)
            refuse(table, table.flag(f"{attr}_extendable"), "Sizing in a backtest", "Fix its size.")
        sources = task.forecast.columns
        forecast, actual = (
            pd.DataFrame(values_of(table, n.snapshots, sources, what), n.snapshots, sources)
            for table, what in ((task.forecast, "forecast"), (task.actual, "actual"))
        )
        capacity = capacities_of(n, sources)
        past = task.past_actual.copy()
        for table in (past, actual):
            table[list(capacity)] = table[list(capacity)].clip(lower=0)
        options = {
            "capacity": capacity,
            "minimum": dict.fromkeys(capacity, 0.0),
            **task.fit_options,
        }
        uncertainty = fit_uncertainty(task.past_forecast, past, **options).around(forecast)
        # Every method plans for the same path: the one in the set nearest to the forecast.
        expected = uncertainty._table(uncertainty._nearest(forecast.to_numpy()))
        set_forecast(n, expected)

        @cache
        def plain(with_reserve: bool) -> Run:
            return _deterministic(task, n, expected, uncertainty if with_reserve else None, actual)

        rows = []
        for method in task.methods:
            try:
                plan = None
                if method in ("vgsp", "affine"):
                    study = Study(
                        n, uncertainty, replace(task.options, policy=method), task.solver_options
                    )
                    plan = find_plan(study).plan
                run = (
                    simulate(plan, actual, curtailment_cost=task.curtailment_cost)
                    if plan
                    else plain(method != "deterministic")
                )
                totals = {
                    key: getattr(run, key) for key in ("cost", "unserved", "surplus", "curtailed")
                }
                totals["stored"] = float((run.levels.iloc[-1] - run.plan.initial_levels).sum())
                rows.append(
                    {
                        "method": method,
                        "certified": plan is not None,
                        "inside": uncertainty.contains(actual),
                    }
                    | totals
                )
            except Exception as error:
                rows.append(failed(method, error))
        return rows


def _deterministic(
    task: DayTask,
    n: pypsa.Network,
    expected: pd.DataFrame,
    cover: UncertaintySet | None,
    actual: pd.DataFrame,
) -> Run:
    """Commit for the expected path, with reserve for the worst error of `cover`, and dispatch."""
    options = replace(task.options, policy="vgsp", speeds=[], zones=1)
    study = Study(n, UncertaintySet(expected, expected), options, task.solver_options)
    program, dispatch = study.loaded()
    formulation, reserves = study.formulate(program, dispatch, CandidatePairs()), None
    if cover is not None:
        zones = study.variant(uncertainty=cover).problem.zones
        areas = dispatch.grid.topology.area.max() + 1
        errors = np.stack([zones.signal.upper, -zones.signal.lower])
        needed = sum_by(errors, zones.area, areas).clip(0)
        reserves = define_reserve(program, dispatch, needed)
    if (status := RobustSolver.of(formulation).solve()) not in SOLVED:
        raise NotCertifiedError(f"There is no schedule for the forecast: the solve was {status}.")
    plan = study.plan(formulation)
    reserve = np.zeros((2, *dispatch.schedule.output.shape))
    if reserves is not None:
        reserve = np.stack([held.value(program.solution()) for held in reserves]).clip(0)
    engine = UncertifiedEngine(plan, reserve, task.curtailment_cost)
    for observed in actual.to_numpy():
        engine.commit(observed, engine.decide(observed))
    return Run(engine)
