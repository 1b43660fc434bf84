"""`backtest` and its result."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from functools import partial
from typing import Any

import pandas as pd
import pypsa
from tqdm.auto import tqdm

from pypsa_robust.backtesting.checkpoint import Checkpoint, fingerprint
from pypsa_robust.backtesting.day import METHODS, DayTask, Row, failed, run_day
from pypsa_robust.display import html_of
from pypsa_robust.errors import counted, listing, warn
from pypsa_robust.files.archive import PathLike
from pypsa_robust.grid.components import copy_network
from pypsa_robust.grid.earlier_results import cut_to
from pypsa_robust.grid.write import drop_results
from pypsa_robust.options import Options
from pypsa_robust.realtime.objective import checked_curtailment_cost
from pypsa_robust.uncertainty.inputs import as_table

_DAY = pd.Timedelta(days=1)
_TOTALS = ["cost", "unserved", "surplus", "curtailed", "stored"]


class Backtest:
    """The answer of `backtest`.

    Attributes
    ----------
    days
        A row for each day and method: whether it was `certified`, whether the day stayed
        `inside` its set, the `cost`, the MWh `unserved`, in `surplus` and `curtailed`,
        the MWh `stored` more at the end than at the start, and the `error` if it failed.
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
        table = pd.concat([kept[_TOTALS].astype(float), counts], axis=1).groupby("method").sum()
        return table.reindex(methods, fill_value=0).assign(
            **{"days failed": errors.groupby("method").sum()}
        )

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:,.1f}".format)

    def _repr_html_(self) -> str:
        return html_of("Backtest", "Cost in the network's currency; energy in MWh.", self.table)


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
    **options: Any,
) -> Backtest:
    """For each day, fit a set on the days before, plan, and dispatch on what happened.

    Every day starts from the network's own initial state. A day that a robust policy does
    not certify is run as by ``"reserve"``.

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
        Any `concurrent.futures` executor, on which the days then run in parallel.
    checkpoint
        A folder for finished days. A later call reads them and runs only the others.
    progress
        Whether to show a progress bar in a terminal or a notebook.
    curtailment_cost
        As for `Dispatcher`, for every method.
    **options
        Those of `RobustConstraints`, such as `curtailment`.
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
    robust_options = Options(**options)
    saved = None if checkpoint is None else Checkpoint(checkpoint)

    rows: dict[pd.Timestamp, list[Row]] = {}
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
        if saved is not None and (earlier := saved.read(day, fingerprint(task))):
            rows[day] = earlier
        else:
            tasks.append(task)
    with tqdm(
        total=len(dates), initial=len(rows), unit="day", disable=None if progress else True
    ) as bar:
        for task, found in _finished(tasks, executor):
            rows[task.day] = found
            if saved is not None and not any("error" in row for row in found):
                saved.write(task.day, fingerprint(task), found)
            bar.update()

    table = pd.DataFrame([row | {"day": day} for day in dates for row in rows[day]])
    table = table.set_index(["day", "method"]).reindex(
        columns=["certified", "inside", *_TOTALS, "error"]
    )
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
