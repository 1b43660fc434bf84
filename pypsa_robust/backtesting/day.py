"""One day of a backtest, as a task that can be sent to another process."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.backtesting.deterministic import UncertifiedEngine, define_reserve
from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.grid.checks import refuse
from pypsa_robust.grid.components import NOMINAL, Table
from pypsa_robust.grid.forecast import capacities_of, set_forecast
from pypsa_robust.grid.read import read_grid
from pypsa_robust.lp.expression import sum_by
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.operation.fallback import fall_back
from pypsa_robust.operation.run import network_to_run
from pypsa_robust.operation.state import State, start_from, state_after
from pypsa_robust.operation.targets import StoreTargets, usual_targets
from pypsa_robust.options import Options
from pypsa_robust.plan.plan import Plan
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.logbook import Logbook
from pypsa_robust.realtime.results import Results
from pypsa_robust.studies.search import search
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
    #: By method, what the day before left; None if each day starts afresh.
    states: Mapping[str, State] | None = None


def reserve_method(level: float) -> str:
    """The name of the reserve method at a part of the set's worst error."""
    return "reserve" if level == 1 else f"reserve {100 * level:g}%"


def _reserve_level(method: str) -> float:
    """A day that a robust policy does not certify has the whole reserve."""
    if method.endswith("%"):
        return float(method.removeprefix("reserve ")[:-1]) / 100
    return 0.0 if method == "deterministic" else 1.0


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

        rows, plain = [], dict[float, Logbook]()
        for method in task.methods:
            try:
                day = _Day(task, n, method, uncertainty, expected, actual.to_numpy())
                log = day.robust() if method in ("vgsp", "affine") else None
                facts = {"certified": log is not None, "inside": uncertainty.contains(actual)}
                if log is None:
                    level = _reserve_level(method)
                    if task.states is not None or level not in plain:
                        plain[level] = day.deterministic(level)
                    log = plain[level]
                rows.append({"method": method} | facts | day.totals(log))
            except Exception as error:
                rows.append(failed(method, error))
        return rows


class _Day:
    """One method's day, from the state in which that method left the day before."""

    def __init__(
        self,
        task: DayTask,
        n: pypsa.Network,
        method: str,
        uncertainty: UncertaintySet,
        expected: pd.DataFrame,
        actual: Floats,
    ) -> None:
        self._task, self._n, self._method = task, n, method
        self._set, self._expected, self._actual = uncertainty, expected, actual
        self._targets: StoreTargets | None = None
        if task.states is not None:
            self._n = network_to_run(n, None)[0]
            grid = read_grid(self._n, uncertainty, task.options)
            self._targets = StoreTargets.of(grid, usual_targets(self._n, grid), None, None)
            start_from(self._n, task.states.get(method, {}))

    def robust(self) -> Logbook | None:
        options = replace(self._task.options, policy=self._method)
        plan = search(self._study(self._n, self._set, options)).plan
        if plan is None:
            return None
        return self._dispatched(DispatchEngine(plan, None, self._task.curtailment_cost))

    def deterministic(self, level: float) -> Logbook:
        """Commit for the expected path, with a `level` of reserve for the set's worst error."""
        options = replace(self._task.options, policy="vgsp", speeds=[], zones=1)
        study = self._study(self._n, UncertaintySet(self._expected, self._expected), options)
        program, dispatch = study.loaded()
        formulation, reserves = study.formulate(program, dispatch, CandidatePairs()), []
        if level:
            zones = study.variant(uncertainty=self._set).problem.zones
            errors = np.stack([zones.signal.upper, -zones.signal.lower])
            needed = sum_by(errors, zones.area, dispatch.grid.topology.area.max() + 1).clip(0)
            reserves = define_reserve(program, formulation.dispatch, level * needed)
        reserve, day = np.zeros((2, *dispatch.schedule.output.shape)), None
        if (status := RobustSolver.of(formulation).solve()) in SOLVED:
            day = study.plan(formulation)
            reserve[: len(reserves)] += np.array(
                [x.value(program.solution()) for x in reserves] or 0
            )
        elif self._task.states is None:
            raise NotCertifiedError(
                f"There is no schedule for the forecast: the solve was {status}."
            )
        start = day or fall_back(self._n, self._set, options, self._planner, 0.0).day
        engine = UncertifiedEngine(start, reserve.clip(0), self._task.curtailment_cost)
        return self._dispatched(engine)

    def totals(self, log: Logbook) -> Row:
        run = Results(self._n, log)
        row: Row = {x: getattr(run, x) for x in ("cost", "unserved", "surplus", "curtailed")}
        row["stored"] = float((run.levels.iloc[-1] - log.schedule.initial).sum())
        if self._task.options.quick_start is not None:
            row["starts"] = int((np.diff(run.started * 1, axis=0, prepend=0) > 0).sum())
        return row if self._task.states is None else row | {"state": state_after(log)}

    def _planner(self, *question: Any) -> Plan | None:
        return search(self._study(*question)).plan

    def _study(self, n: pypsa.Network, uncertainty: UncertaintySet, options: Options) -> Study:
        targets = self._targets
        endings = None if targets is None else lambda grid: targets.endings(grid, -1)
        return Study(n, uncertainty, options, self._task.solver_options, endings=endings)

    def _dispatched(self, engine: DispatchEngine) -> Logbook:
        if self._targets is not None:
            engine.aim_at(self._targets.endings(engine.grid, -1))
        for observed in self._actual:
            engine.commit(observed, engine.decide(observed))
        return engine
