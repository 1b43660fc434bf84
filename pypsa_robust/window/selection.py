"""Find the scenario, the period and the snapshots that the user means, and how long each lasts."""

import datetime as dt
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.errors import listing
from pypsa_robust.uncertainty.inputs import check_snapshots


@dataclass(frozen=True, eq=False)
class Selection:
    """Where a window lies in its network."""

    rows: range  # its positions in `n.snapshots`
    period_rows: range  # those of its whole period
    snapshots: pd.Index  # without their period
    hours: Floats  # the length of each
    scenario: Any = None
    period: Any = None


def select(n: pypsa.Network, wanted: Any, period: Any, scenario: Any) -> Selection:
    """Check the arguments of `operating_window`, and locate the window."""
    scenario = _one_of(n.scenarios, scenario, "scenario")
    if isinstance(wanted, list) and wanted and all(isinstance(x, tuple) for x in wanted):
        wanted = pd.MultiIndex.from_tuples(wanted)
    if isinstance(wanted, pd.MultiIndex):
        named = wanted.unique(0)
        if len(named) > 1 or (period is not None and (named != period).any()):
            raise ValueError(
                f"The snapshots are of the period {listing(named)}. A window lies in one period, "
                "so give the snapshots of one, and no other period=."
            )
        period, wanted = next(iter(named), period), wanted.get_level_values(1)
    period = _one_of(n.periods, period, "period")
    times, own = n.snapshots, np.arange(len(n.snapshots))
    if period is not None:
        own = np.flatnonzero(times.get_level_values(0) == period)
        times = times.get_level_values(1)[own]
    check_snapshots(times, "The network")
    hours = lengths_of(times, n.snapshot_weightings["stores"].to_numpy(float)[own])
    at = _positions(times, hours, wanted)
    jumps = np.r_[_jumps_after(times, hours), True]
    if (gaps := (np.diff(at) != 1) | jumps[at[:-1]]).any():
        raise ValueError(
            f"The window has a gap: {times[at[1:][gaps][0]]} does not directly follow "
            f"{times[at[:-1][gaps][0]]}. Give snapshots in order, and make one window for each "
            "unbroken stretch of time."
        )
    rows, whole = range(own[at[0]], own[at[-1]] + 1), range(own[0], own[-1] + 1)
    return Selection(rows, whole, times[at].rename("snapshot"), hours[at], scenario, period)


def _one_of(known: pd.Index, given: Any, what: str) -> Any:
    choices = ", ".join(map(repr, known.tolist()))
    if given is None:
        if len(known) > 1:
            raise ValueError(f"The network has the {what}s {choices}. Choose one with {what}=.")
        return next(iter(known), None)
    if given not in known.tolist():
        cure = f"Choose one of {choices}." if choices else f"It has none, so leave {what}= out."
        raise ValueError(f"The network has no {what} {given!r}. {cure}")
    return given


def _positions(times: pd.Index, hours: Floats, wanted: Any) -> Ints:
    there = f"The network's snapshots run from {times[0]} to {times[-1]}"
    if isinstance(wanted, str | dt.date | np.datetime64):
        if not isinstance(times, pd.DatetimeIndex):
            raise ValueError(f"{there}, which are not times. Give a slice or an index of them.")
        start = _midnight(wanted)
        ends = times + pd.to_timedelta(np.round(hours * 3600).astype(np.int64), unit="s")
        overlaps = (times < start + pd.Timedelta(days=1)) & (ends > start)
        at, what = np.flatnonzero(overlaps), f"on {start.date()}"
    elif isinstance(wanted, slice):
        at, what = _sliced(times, wanted, there), f"from {wanted.start} to {wanted.stop}"
    elif pd.api.types.is_list_like(wanted):
        labels = pd.Index(list(wanted))
        at, what = times.get_indexer(labels), "in an empty selection"
        if (at < 0).any():
            raise ValueError(f"There is no snapshot {listing(labels[at < 0])}. {there}.")
    else:
        raise ValueError(
            f"snapshots must be a date, a slice or an index of snapshots, not {wanted!r}."
        )
    if len(at) == 0:
        broken = ", with gaps" if _jumps_after(times, hours).any() else ""
        raise ValueError(f"There is no snapshot {what}. {there}{broken}. Choose among those.")
    return at


def _midnight(date: Any) -> pd.Timestamp:
    try:
        start = pd.Timestamp(date)
        longer = isinstance(date, str) and pd.Period(date).end_time.date() != start.date()
    except (ValueError, AttributeError):
        start, longer = pd.NaT, False
    if start is pd.NaT or longer or start != start.normalize() or start.tz is not None:
        raise ValueError(
            f"{str(date)!r} is not a plain date such as '2013-03-02'. For another stretch of "
            "time, give slice(first, last), without a time zone."
        )
    return start


def _sliced(times: pd.Index, wanted: slice, there: str) -> Ints:
    """Integers count positions, as in ``n.snapshots[:24]``, and labels include both ends."""
    if not all(end is None or isinstance(end, Integral) for end in (wanted.start, wanted.stop)):
        try:
            wanted = times.slice_indexer(wanted.start, wanted.stop, wanted.step)
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"{there}, and {wanted} does not select among them.") from None
    return np.arange(len(times))[wanted]


def lengths_of(times: pd.Index, weights: Floats) -> Floats:
    """The hours that each snapshot lasts, given its ``stores`` weighting.

    A snapshot lasts until the next one, unless time jumps there, as between typical days. The
    weightings are then still the same multiple of the length as in the snapshot before, so a
    jump shows as a step that is out of proportion to its weighting.
    """
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return weights
    steps = _steps(times)
    multiple = weights[:-1] / steps
    same = np.isclose(multiple[1:], multiple[:-1], rtol=1e-3)
    regular = np.r_[same, False] | np.r_[False, same] | np.isclose(steps, steps.min())
    usual = pd.Series(np.r_[np.where(regular, multiple, np.nan), np.nan]).ffill().bfill().to_numpy()
    implied = np.divide(weights, usual, out=np.full(len(times), steps.min()), where=usual > 0)
    return np.r_[np.where(implied[:-1] < steps * (1 - 1e-3), implied[:-1], steps), implied[-1]]


def _jumps_after(times: pd.Index, hours: Floats) -> Bools:
    """Mark each snapshot but the last if it ends before the next one starts."""
    if not isinstance(times, pd.DatetimeIndex):
        return np.zeros(len(times) - 1, bool)
    return hours[:-1] < _steps(times)


def _steps(times: pd.DatetimeIndex) -> Floats:
    return np.asarray((times[1:] - times[:-1]).total_seconds()) / 3600
