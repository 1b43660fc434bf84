"""Cut past forecasts and measurements into whole horizons."""

from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.errors import counted, first_cell, listing
from pypsa_robust.uncertainty.inputs import as_floats, as_table

#: Stands in for the name of a Series that has none.
UNNAMED = "unnamed"


@dataclass(frozen=True, eq=False)
class History:
    """The whole horizons of a history, in MW by (horizon, snapshot, source).

    `snapshots` runs through all of them. `resolution` is None without timestamps.
    """

    names: pd.Index
    snapshots: pd.Index
    resolution: pd.Timedelta | None
    forecast: Floats
    actual: Floats
    left_out: int

    @property
    def unit(self) -> str:
        """What to call the horizons in a message."""
        slots = self.forecast.shape[1]
        daily = self.resolution is not None and slots * self.resolution == pd.Timedelta(days=1)
        return "days" if daily else f"horizons of {counted(slots, 'snapshot')}"


def read_history(past_forecast: Any, past_actual: Any, horizon: Any) -> History:
    """Pair the two tables, and keep the horizons in which neither has a gap."""
    forecast, actual = _table(past_forecast, "past_forecast"), _table(past_actual, "past_actual")
    if forecast.shape[1] == actual.shape[1] == 1:
        name = actual.columns if forecast.columns[0] == UNNAMED else forecast.columns
        forecast, actual = forecast.set_axis(name, axis=1), actual.set_axis(name, axis=1)
    if len(odd := forecast.columns.symmetric_difference(actual.columns)):
        raise ValueError(
            f"Only one of past_forecast and past_actual has the column {listing(odd)}. "
            "Give both the same columns, one per source."
        )
    names, shared = forecast.columns, forecast.index.intersection(actual.index)
    if shared.empty:
        raise ValueError(
            f"past_forecast (from {forecast.index[0]}) and past_actual (from {actual.index[0]}) "
            "share no snapshot. Give both for the same period, with the same timestamps."
        )
    resolution, other = _resolution(forecast.index), _resolution(actual.index)
    if resolution != other:
        raise ValueError(
            f"past_forecast has a snapshot every {_in_minutes(resolution)} and past_actual every "
            f"{_in_minutes(other)}. Resample both to the resolution of the network."
        )
    values = np.stack(
        [
            _measured(table.loc[shared, names], what)
            for table, what in ((forecast, "past_forecast"), (actual, "past_actual"))
        ]
    )
    slots = horizon_length(horizon, resolution)
    position, present = _positions(shared, resolution), ~np.isnan(values).any(axis=(0, 2))
    starts = [0]
    if resolution is not None:
        starts.insert(0, (shared[0] - shared[0].normalize()) // resolution)
    rows, left_out = max(
        (_complete_rows((position + start) // slots, present, slots) for start in starts),
        key=lambda found: len(found[0]),
    )
    expected, measured = values[:, rows].reshape(2, -1, slots, len(names))
    return History(names, shared[rows], resolution, expected, measured, left_out)


def check_resolution(snapshots: pd.Index, resolution: pd.Timedelta | None, what: str) -> None:
    """Refuse a table whose snapshots are not as long as the history's."""
    if resolution is None or not isinstance(snapshots, pd.DatetimeIndex):
        return
    gaps = snapshots[1:] - snapshots[:-1]
    if (wrong := gaps != resolution).any():
        raise ValueError(
            f"{what} steps by {_in_minutes(gaps[wrong][0])} into {snapshots[1:][wrong][0]}, but "
            f"the history's resolution is {_in_minutes(resolution)}, and step limits hold for one "
            "resolution only. Fill any gap, or resample the history and fit again."
        )


def _in_minutes(duration: pd.Timedelta | None) -> str:
    return "row" if duration is None else f"{duration.total_seconds() / 60:g} min"


def _table(given: Any, what: str) -> pd.DataFrame:
    if isinstance(given, pd.Series) and given.name is None:
        given = given.rename(UNNAMED)
    table = as_table(given, what)
    if table.columns.empty:
        raise ValueError(f"{what} has no columns. Give one per Generator or Load.")
    return table


def _measured(table: pd.DataFrame, what: str) -> Floats:
    values = as_floats(table, what)
    if (wrong := np.isinf(values)).any():
        where = first_cell(wrong, table.index, table.columns)
        raise ValueError(f"{what} is infinite for {where}. Mark a gap with NaN.")
    if (empty := np.isnan(values).all(axis=0)).any():
        raise ValueError(f"{what} is all NaN for {listing(table.columns[empty])}. Leave it out.")
    return values


def _resolution(index: pd.Index) -> pd.Timedelta | None:
    """The commonest time between snapshots."""
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if len(index) < 2:
        raise ValueError(f"The history has only the snapshot {index[0]}. Give several days.")
    return index.to_series().diff().mode().min()


def horizon_length(horizon: Any, resolution: pd.Timedelta | None) -> int:
    """The number of snapshots in a horizon."""
    if isinstance(horizon, Integral) and not isinstance(horizon, bool | np.timedelta64):
        if int(horizon) < 1:
            raise ValueError(f"horizon must be at least one snapshot, not {horizon}.")
        return int(horizon)
    advice = f"horizon must be a duration such as '1D' or a number of snapshots, not {horizon!r}."
    if not isinstance(horizon, str | timedelta | np.timedelta64):
        raise TypeError(advice)
    try:
        duration = pd.Timedelta(horizon)
    except ValueError:
        raise ValueError(advice) from None
    if resolution is None:
        raise ValueError(
            f"The history has no timestamps, so the horizon {horizon!r} has no meaning. "
            "Give it a DatetimeIndex, or give horizon as a number of snapshots."
        )
    if not duration >= resolution or duration % resolution:
        raise ValueError(
            f"horizon must be a whole number of the history's {_in_minutes(resolution)} snapshots, "
            f"not {horizon!r}."
        )
    return int(duration // resolution)


def _positions(index: pd.Index, resolution: pd.Timedelta | None) -> Ints:
    """Count snapshots from the first, missing rows included."""
    if resolution is None:
        counted = pd.api.types.is_integer_dtype(index) and (np.diff(index) == 1).any()
        return np.asarray(index - index[0]) if counted else np.arange(len(index))
    position, rest = np.divmod((index - index[0]).to_numpy(), resolution.to_timedelta64())
    if (wrong := rest.astype(bool)).any():
        raise ValueError(
            f"The history has a snapshot every {_in_minutes(resolution)} from {index[0]}, which "
            f"{index[wrong][0]} does not fit. Resample it to one resolution."
        )
    return position


def _complete_rows(horizon_of: Ints, present: Any, slots: int) -> tuple[Ints, int]:
    """The rows of the horizons that have every snapshot, and the number of other horizons."""
    _, which = np.unique(horizon_of, return_inverse=True)
    whole = np.bincount(which, present) == slots
    return np.flatnonzero(whole[which]), int((~whole).sum())
