"""`backtest`: its days, their workers and its result."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import pandas as pd
import pypsa
from tqdm.auto import tqdm

from pypsa_robust.backtesting.checkpoint import Checkpoint
from pypsa_robust.backtesting.day import METHODS, DayTask, Row, failed, reserve_method, run_day
from pypsa_robust.display import html_of
from pypsa_robust.errors import counted, listing, warn
from pypsa_robust.files.archive import PathLike
from pypsa_robust.grid.components import copy_network
from pypsa_robust.grid.earlier_results import cut_to
from pypsa_robust.grid.write import drop_results
from pypsa_robust.options import Options
from pypsa_robust.realtime.objective import checked_curtailment_cost
from pypsa_robust.uncertainty.inputs import as_table

TOTALS = ["cost", "unserved", "surplus", "curtailed", "stored"]
_DAY = pd.Timedelta(days=1)


class Backtest:
    """The answer of `backtest`.

    Attributes
    ----------
    days
        A row for each day and method: whether it was `certified`, whether the day stayed
        `inside` its set, the `cost`, the MWh `unserved`, in `surplus` and `curtailed`,
        the MWh `stored` more at the end than at the start, and the `error` if it failed.
        With `quick_start` it counts the `starts` in real time. With `unserved_cost` it has the
        `total` of both costs.
    """

    def __init__(self, days: pd.DataFrame) -> None:
        self.days = days

    @property
    def table(self) -> pd.DataFrame:
        """Totals by method. To compare like with like, they cover the days on which none failed."""
        errors = self.days["error"].notna()
        methods = self.days.index.unique("method")
        kept = self.days[~errors.groupby("day").transform("any")]
        counts = kept[["certified", "inside"]].astype(bool).add_prefix("days ").assign(days=1)
        sums = [*TOTALS, *kept.columns.intersection(["starts", "total"])]
        table = pd.concat([kept[sums].astype(float), counts], axis=1).groupby("method").sum()
        return table.reindex(methods, fill_value=0).assign(
            **{"days failed": errors.groupby("method").sum()}
        )

    @property
    def best_reserve(self) -> str | None:
        """In hindsight, the reserve method with the least `total`, or else the least unserved."""
        table = self.table.filter(regex="^reserve", axis=0)
        order = ["total"] if "total" in table else ["unserved", "cost"]
        return next(iter(table.sort_values(order).index), None)

    def _ranking(self) -> str:
        several = self.table.index.str.startswith("reserve").sum() > 1
        return f"\nThe best level of reserve is that of {self.best_reserve!r}." if several else ""

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:,.1f}".format) + self._ranking()

    def _repr_html_(self) -> str:
        text = "Cost in the network's currency; energy in MWh." + self._ranking()
        return html_of("Backtest", text, self.table)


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
    dates = pd.DatetimeIndex([days] if isinstance(days, str) else list(days))
    dates = dates.normalize().unique().sort_values()
    if not methods or set(methods) - set(METHODS) or "policy" in options:
        raise ValueError(f"Choose the policies with methods=, from {listing(METHODS)}.")
    _check(forecast, actual, dates, history)
    _check_fairness(dates, carry_state, unserved_cost, reserve_levels)
    levels = [reserve_method(level) for level in dict.fromkeys(reserve_levels)]
    methods = tuple(x for method in methods for x in (levels if method == "reserve" else [method]))
    robust_options = Options(**options)
    saved = None if checkpoint is None else Checkpoint(checkpoint)

    settings: dict[str, Any] = {
        "methods": methods,
        "options": robust_options,
        "fit_options": {"coverage": coverage, **(fit_options or {})},
        "solver_options": {"time_limit": 300.0, **(solver_options or {})},
        "curtailment_cost": checked_curtailment_cost(curtailment_cost),
    }
    tasks, tables = [], (forecast, actual[forecast.columns])
    for day in dates:
        spans = (day - history * _DAY, day), (day, day + _DAY)
        parts = (x[(x.index >= start) & (x.index < end)] for start, end in spans for x in tables)
        n = _one_day(network, day) if isinstance(network, pypsa.Network) else network
        tasks.append(DayTask(day, n, *parts, **settings))
    finished = (_one_after_another if carry_state else _side_by_side)(tasks, saved, executor)
    rows = dict(tqdm(finished, total=len(dates), unit="day", disable=None if progress else True))

    table = pd.DataFrame([row | {"day": day} for day in dates for row in rows[day]])
    counts = ["starts"] * (robust_options.quick_start is not None)
    columns = ["certified", "inside", *TOTALS, *counts, "error"]
    table = table.set_index(["day", "method"]).reindex(columns=columns)
    if unserved_cost is not None:
        table.insert(table.shape[1] - 1, "total", table["cost"] + unserved_cost * table["unserved"])
    if len(errors := table["error"].dropna()):
        day, method = errors.index[0]
        first = f"{method} on {day:%Y-%m-%d}: {errors.iloc[0]}"
        warn(f"{counted(len(errors), 'run')} failed, first {first}")
    return Backtest(table)


def _check(forecast: pd.DataFrame, actual: pd.DataFrame, dates: pd.Index, history: int) -> None:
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


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < float("inf")


def _check_fairness(dates: pd.DatetimeIndex, carry_state: bool, price: Any, levels: Any) -> None:
    if carry_state and (gaps := dates[1:] - dates[:-1] != _DAY).any():
        raise ValueError(
            f"With carry_state the days must be in a row, and {dates[:-1][gaps][0]:%Y-%m-%d} "
            "has no next. Add it, or run each stretch by itself."
        )
    if not (price is None or _is_amount(price)):
        raise ValueError(f"unserved_cost must be a price per MWh, not {price!r}.")
    if not (isinstance(levels, Collection) and len(levels) and all(map(_is_amount, levels))):
        raise ValueError(f"reserve_levels must be parts such as [0.5, 1], not {levels!r}.")


def _one_day(network: pypsa.Network, day: pd.Timestamp) -> pypsa.Network:
    times = network.snapshots
    if not isinstance(times, pd.DatetimeIndex) or not (own := times.normalize() == day).any():
        raise ValueError(f"The network has no snapshot on {day:%Y-%m-%d}. Leave that day out.")
    part = copy_network(network)
    drop_results(part)  # earlier results must not become the day's initial state
    cut_to(part, times[own])
    return part


def _side_by_side(
    tasks: list[DayTask], saved: Checkpoint | None, executor: Executor | None
) -> Iterator[tuple[pd.Timestamp, list[Row]]]:
    earlier = {x.day: saved and saved.read(x) for x in tasks}
    yield from ((day, rows) for day, rows in earlier.items() if rows)
    for task, rows in _finished([x for x in tasks if not earlier[x.day]], executor):
        if saved is not None and not any("error" in row for row in rows):
            saved.write(task, rows)
        yield task.day, rows


def _one_after_another(
    tasks: list[DayTask], saved: Checkpoint | None, executor: Executor | None
) -> Iterator[tuple[pd.Timestamp, list[Row]]]:
    """A method whose day fails starts the next one afresh, and no later day is saved."""
    states: dict[str, Any] = {}
    for task in tasks:
        task = replace(task, states=states)
        if not (rows := saved and saved.read(task)):
            apart = [replace(task, methods=(x,)) for x in task.methods] if executor else [task]
            found = {row["method"]: row for _, own in _finished(apart, executor) for row in own}
            rows = [found[method] for method in task.methods]
            saved = None if any("error" in row for row in rows) else saved
            if saved is not None:
                saved.write(task, rows)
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
