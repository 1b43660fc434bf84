"""One day of a backtest, as a task that can be sent to another process."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.grid.checks import refuse
from pypsa_robust.grid.components import NOMINAL, Table
from pypsa_robust.grid.forecast import capacities_of, set_forecast
from pypsa_robust.operation.methods import Guarantee, Reserve
from pypsa_robust.operation.operator import Operator
from pypsa_robust.operation.run import network_to_run
from pypsa_robust.operation.state import State, start_from
from pypsa_robust.operation.task import Task, Windows
from pypsa_robust.options import Options
from pypsa_robust.quiet import quiet
from pypsa_robust.realtime.results import Results
from pypsa_robust.studies.study import unsolved_copy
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
        day, rows = _Day(task), []
        for method in task.methods:
            try:
                rows.append(day.row(method))
            except Exception as error:
                rows.append(failed(method, error))
        return rows


class _Day:
    """A day's network, what happened in it, and the set that was fitted on the days before."""

    def __init__(self, task: DayTask) -> None:
        given = task.network
        n = unsolved_copy(given if isinstance(given, pypsa.Network) else given(task.day))
        for component, attr in NOMINAL.items():
            table = Table(n, component, n.snapshots)
            refuse(table, table.flag(f"{attr}_extendable"), "Sizing in a backtest", "Fix its size.")
        sources = task.forecast.columns
        forecast, self._actual = (
            pd.DataFrame(values_of(table, n.snapshots, sources, what), n.snapshots, sources)
            for table, what in ((task.forecast, "forecast"), (task.actual, "actual"))
        )
        capacity, past = capacities_of(n, sources), task.past_actual.copy()
        for table in (past, self._actual):
            table[list(capacity)] = table[list(capacity)].clip(lower=0)
        options = {"capacity": capacity, "minimum": dict.fromkeys(capacity, 0.0)}
        fitted = fit_uncertainty(task.past_forecast, past, **{**options, **task.fit_options})
        self._set = fitted.around(forecast)
        # Every method plans for the same path: the one in the set nearest to the forecast.
        self._expected = self._set._table(self._set._nearest(forecast.to_numpy()))
        set_forecast(n, self._expected)
        self._task, self._n, self._plain = task, n, dict[float, Row]()

    def row(self, method: str) -> Row:
        row = {"method": method, "certified": False, "inside": self._set.contains(self._actual)}
        if method in ("vgsp", "affine"):
            with suppress(NotCertifiedError):
                return row | {"certified": True} | self._totals(method, Guarantee())
        level = _reserve_level(method)
        if self._task.states is not None or level not in self._plain:
            self._plain[level] = self._totals(method, Reserve(level))
        return row | self._plain[level]

    def _totals(self, name: str, method: Guarantee | Reserve) -> Row:
        """Run the day as one window, from the state in which that method left the day before."""
        states = self._task.states
        n = self._n if states is None else network_to_run(self._n, None)[0]
        task = self._as_window(n, name)
        if states is not None:
            targets = task.with_targets().targets  # the first levels, whatever the state
            start_from(n, states.get(name, {}))
            task = replace(self._as_window(n, name), targets=targets)
        # A carried state may leave no schedule, through no fault of the inputs.
        falls_back = states is not None and isinstance(method, Reserve)
        operator = Operator(task, method, retries=False, falls_back=falls_back)
        operator.run()
        log = operator.engine  # unlike the run's log, it knows where a cyclic store started
        assert log is not None
        run = Results(n, log)
        row: Row = {x: getattr(run, x) for x in ("cost", "unserved", "surplus", "curtailed")}
        row["stored"] = float((run.levels.iloc[-1] - log.schedule.initial).sum())
        if task.options.quick_start is not None:
            row["starts"] = int((np.diff(run.started * 1, axis=0, prepend=0) > 0).sum())
        return row if states is None else row | {"state": operator.stretches[-1].state}

    def _as_window(self, n: pypsa.Network, method: str) -> Task:
        """The deterministic method needs no set, so it runs even if the network refuses it."""
        certain = UncertaintySet(self._expected, self._expected)
        windows = Windows(n, certain if method == "deterministic" else self._set, len(n.snapshots))
        options = replace(self._task.options, policy="affine" if method == "affine" else "vgsp")
        settings = {x: getattr(self._task, x) for x in ("solver_options", "curtailment_cost")}
        return Task.of(n, windows, self._actual, options, **settings)
