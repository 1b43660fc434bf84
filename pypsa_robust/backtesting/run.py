"""`backtest`: its days, their checkpoints and their workers."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import pandas as pd
import pypsa
from tqdm.auto import tqdm

from pypsa_robust.backtesting.checkpoint import Checkpoint, fingerprint
from pypsa_robust.backtesting.day import METHODS, DayTask, Row, failed, reserve_method, run_day
from pypsa_robust.backtesting.result import TOTALS, Backtest
from pypsa_robust.errors import counted, listing, warn
from pypsa_robust.files.archive import PathLike
from pypsa_robust.grid.components import copy_network
from pypsa_robust.grid.earlier_results import cut_to
from pypsa_robust.grid.write import drop_results
from pypsa_robust.options import Options
from pypsa_robust.realtime.objective import checked_curtailment_cost
from pypsa_robust.uncertainty.inputs import as_table

_DAY = pd.Timedelta(days=1)


def backtest(
    network: pypsa.Network | Callable[[pd.Timestamp], pypsa.Network],
    forecast: pd.DataFrame,
    actual: pd.DataFrame,
    days: Iterable[Any],
    *,
    coverage: float = 0.9,
    history: int = 90,
    methods: Collection[str] = METHODS,
    fit_options: Mapping[str, Any] | None = None,
    solver_options: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    curtailment_cost: float = 0.0,
    carry_state: bool = False,
    unserved_cost: float | None = None,
    reserve_levels: Collection[float] = (1.0,),
    **options: Any,
) -> Backtest:
    """For each day, fit a set on the days before, plan, and dispatch on what happened.

    A day that a robust policy does not certify is run as by ``"reserve"``.

    Parameters
    ----------
    network
        A network whose snapshots include the days, or a function that builds a day's network
        from its date. The sources' forecast in it is replaced.
    forecast, actual
        MW by snapshot and source, for the days and their history. A Generator's negative
        measurement counts as 0.
    days
        The dates to run.
    coverage, history
        The share of days that a set should hold, and the number of days it is fitted on.
    methods
        Any of ``"vgsp"``, ``"affine"``, ``"reserve"`` (deterministic commitment with spinning
        reserve for the set's worst error) and ``"deterministic"``.
    fit_options
        Passed to `fit_uncertainty`. By default a Generator lies between 0 and its `p_nom`.
    solver_options
        HiGHS options. The ``time_limit`` is for each day and method, and 300 s by default.
    executor
        Any `concurrent.futures` executor, on which the days then run in parallel. With
        `carry_state`, the methods do.
    checkpoint
        A folder for finished days. A later call reads them and runs only the others.
    progress
        Whether to show a progress bar in a terminal or a notebook.
    curtailment_cost
        As for `Dispatcher`, for every method.
    carry_state
        Whether each method starts a day as it ended the last: levels, outputs, statuses and the
        time spent in them. Stores then aim to end each day at the network's first level. By
        default every day starts from the network's own initial state.
    unserved_cost
        A price per MWh unserved, for the `total`. Every method still sheds as little as it can.
    reserve_levels
        The parts of the set's worst error at which ``"reserve"`` is run, each as its own method.
    **options
        Those of `RobustConstraints`, such as `curtailment` or `quick_start`, for every method.
    """
    forecast, actual = as_table(forecast, "forecast"), as_table(actual, "actual")
    methods = (methods,) if isinstance(methods, str) else tuple(dict.fromkeys(methods))
    dates = (
        pd.DatetimeIndex([days] if isinstance(days, str) else list(days))
        .normalize()
        .unique()
        .sort_values()
    )
    _check(forecast, actual, dates, methods, history, options)
    _check_fairness(dates, carry_state, unserved_cost, reserve_levels)
    levels = [reserve_method(level) for level in dict.fromkeys(reserve_levels)]
    methods = tuple(x for method in methods for x in (levels if method == "reserve" else [method]))
    robust_options = Options(**options)
    saved = None if checkpoint is None else Checkpoint(checkpoint)

    tasks = []
    for day in dates:
        tables = forecast, actual[forecast.columns]
        past = [_between(table, day - history * _DAY, day) for table in tables]
        today = [_between(table, day, day + _DAY) for table in tables]
        task = DayTask(
            day,
            _one_day(network, day) if isinstance(network, pypsa.Network) else network,
            past[0],
            past[1],
            today[0],
            today[1],
            methods=methods,
            options=robust_options,
            fit_options={"coverage": coverage, **(fit_options or {})},
            solver_options={"time_limit": 300.0, **(solver_options or {})},
            curtailment_cost=checked_curtailment_cost(curtailment_cost),
        )
        tasks.append(task)
    finished = (_one_after_another if carry_state else _side_by_side)(tasks, saved, executor)
    rows = dict(tqdm(finished, total=len(dates), unit="day", disable=None if progress else True))

    table = pd.DataFrame([row | {"day": day} for day in dates for row in rows[day]])
    counts = ["starts"] * (robust_options.quick_start is not None)
    table = table.set_index(["day", "method"]).reindex(
        columns=["certified", "inside", *TOTALS, *counts, "error"]
    )
    if unserved_cost is not None:
        table.insert(table.shape[1] - 1, "total", table["cost"] + unserved_cost * table["unserved"])
    if len(errors := table["error"].dropna()):
        day, method = errors.index[0]
        warn(
            f"{counted(len(errors), 'run')} failed, first {method} on {day:%Y-%m-%d}: "
            f"{errors.iloc[0]}",
        )
    return Backtest(table)


def _check(
    forecast: pd.DataFrame,
    actual: pd.DataFrame,
    dates: pd.DatetimeIndex,
    methods: tuple[str, ...],
    history: int,
    options: Mapping[str, Any],
) -> None:
    if not methods or set(methods) - set(METHODS) or "policy" in options:
        raise ValueError(f"Choose the policies with methods=, from {listing(METHODS)}.")
    if len(absent := forecast.columns.difference(actual.columns)):
        raise ValueError(
            f"actual has no column {listing(absent)}. Give both tables the same sources."
        )
    if not all(isinstance(table.index, pd.DatetimeIndex) for table in (forecast, actual)):
        raise ValueError("forecast and actual must be indexed by time.")
    if dates.empty or dates.tz is not None or history < 1:
        raise ValueError(
            "Give at least one date in days, without a time zone, and a history of days."
        )


def _check_fairness(
    dates: pd.DatetimeIndex, carry_state: bool, unserved_cost: Any, reserve_levels: Any
) -> None:
    def is_amount(value: Any) -> bool:
        return isinstance(value, Real) and 0 <= float(value) < float("inf")

    if carry_state and (gaps := dates[1:] - dates[:-1] != _DAY).any():
        raise ValueError(
            f"With carry_state the days must be in a row, and {dates[:-1][gaps][0]:%Y-%m-%d} "
            "has no next. Add it, or run each stretch by itself."
        )
    if not (unserved_cost is None or is_amount(unserved_cost)):
        raise ValueError(f"unserved_cost must be a price per MWh, not {unserved_cost!r}.")
    if not (
        isinstance(reserve_levels, Collection)
        and len(reserve_levels)
        and all(map(is_amount, reserve_levels))
    ):
        raise ValueError(f"reserve_levels must be parts such as [0.5, 1], not {reserve_levels!r}.")


def _between(table: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    return table[(table.index >= start) & (table.index < end)]


def _one_day(network: pypsa.Network, day: pd.Timestamp) -> pypsa.Network:
    snapshots = network.snapshots
    if (
        not isinstance(snapshots, pd.DatetimeIndex)
        or not (own := snapshots.normalize() == day).any()
    ):
        raise ValueError(f"The network has no snapshot on {day:%Y-%m-%d}. Leave that day out.")
    part = copy_network(network)
    drop_results(part)  # earlier results must not become the day's initial state
    cut_to(part, snapshots[own])
    return part


def _side_by_side(
    tasks: list[DayTask], saved: Checkpoint | None, executor: Executor | None
) -> Iterator[tuple[pd.Timestamp, list[Row]]]:
    earlier = {x.day: saved and saved.read(x.day, fingerprint(x)) for x in tasks}
    yield from ((day, rows) for day, rows in earlier.items() if rows)
    for task, rows in _finished([x for x in tasks if not earlier[x.day]], executor):
        if saved is not None and not any("error" in row for row in rows):
            saved.write(task.day, fingerprint(task), rows)
        yield task.day, rows


def _one_after_another(
    tasks: list[DayTask], saved: Checkpoint | None, executor: Executor | None
) -> Iterator[tuple[pd.Timestamp, list[Row]]]:
    """A method whose day fails starts the next one afresh, and no later day is saved."""
    states: dict[str, Any] = {}
    for task in tasks:
        task = replace(task, states=states)
        if not (rows := saved and saved.read(task.day, fingerprint(task))):
            apart = [replace(task, methods=(x,)) for x in task.methods] if executor else [task]
            found = {row["method"]: row for _, own in _finished(apart, executor) for row in own}
            rows = [found[method] for method in task.methods]
            saved = None if any("error" in row for row in rows) else saved
            if saved is not None:
                saved.write(task.day, fingerprint(task), rows)
        states = {row["method"]: row.get("state", {}) for row in rows}
        yield task.day, rows


def _finished(
    tasks: list[DayTask], executor: Executor | None
) -> Iterator[tuple[DayTask, list[Row]]]:
    """Each task with its rows as it ends, whether it returns, raises or loses its worker."""

    def outcome(task: DayTask, result: Callable[[], list[Row]]) -> tuple[DayTask, list[Row]]:
        try:
            return task, result()
        except Exception as error:
            return task, [failed(method, error) for method in task.methods]

    if executor is None:
        yield from (outcome(task, partial(run_day, task)) for task in tasks)
        return
    futures = {executor.submit(run_day, task): task for task in tasks}
    try:
        yield from (outcome(futures[future], future.result) for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()
