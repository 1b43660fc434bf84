"""The limits on sources and on their totals as the user stated them, before any tightening."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import ADDED, MEMBERSHIP, Floats, Ints
from pypsa_robust.errors import first_cell, listing
from pypsa_robust.uncertainty.inputs import energy_limits, label, step_limits, values_of
from pypsa_robust.uncertainty.signal import Signal

_EVERY = slice(None)


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds (snapshot, name) and step limits (up and down, snapshot, name), in MW."""

    names: pd.Index
    lower: Floats
    upper: Floats
    steps: Floats
    error_steps: Floats

    def part(self, slots: slice = _EVERY, columns: slice | Ints = _EVERY) -> Limits:
        arrays = (self.lower, self.upper, self.steps, self.error_steps)
        return Limits(self.names[columns], *(x[..., slots, columns] for x in arrays))

    def signal(self, *forecasts: Floats, combine: Any = np.maximum) -> Signal:
        """The untightened limits, with the error taken against the given forecasts."""
        drifts = [np.diff(f, axis=0, prepend=f[:1]) for f in forecasts]
        rise = self.error_steps[0] + combine.reduce(drifts)
        fall = self.error_steps[1] + combine.reduce([-drift for drift in drifts])
        return Signal(
            self.lower, self.upper, np.minimum(self.steps[0], rise), np.minimum(self.steps[1], fall)
        )

    def check(self, snapshots: pd.Index, signal: Signal, cure: str = "the bounds") -> None:
        """Refuse limits that leave no path."""
        if (wrong := self.lower > self.upper + MEMBERSHIP).any():
            raise ValueError(
                f"lower is above upper for {first_cell(wrong, snapshots, self.names)} "
                f"({self.lower[wrong][0]:g} > {self.upper[wrong][0]:g} MW). Are they swapped?"
            )
        if (wrong := signal.dead_ends()).any():
            raise ValueError(
                f"The set is empty: no path reaches {first_cell(wrong, snapshots, self.names)}, "
                "as the bounds move faster than the step limit allows. Raise max_step or "
                f"max_error_step, or widen {cure}."
            )

    def restated(self, signal: Signal) -> Limits:
        """Hold exactly the limits of `signal`."""
        steps = np.stack([signal.rise, signal.fall])
        return Limits(self.names, signal.lower, signal.upper, steps, np.full_like(steps, np.inf))

    def within(self, signal: Signal) -> Limits:
        """Take the bounds of `signal`, and keep the step limits."""
        return replace(self, lower=signal.lower, upper=signal.upper)


@dataclass(frozen=True, eq=False)
class Total:
    """Limits on the sum of some sources, in MW and MWh.

    Parameters
    ----------
    sources
        Columns of the set. For a total that mixes Loads and Generators, give a mapping to
        signs, such as ``{"load": 1, "wind": -1}`` for net demand.
    lower, upper
        One number, or a Series by snapshot. None leaves that side to the sources' bounds.
    max_step, max_error_step, max_energy_below, max_energy_above
        As for `UncertaintySet`.
    """

    sources: Sequence[str] | Mapping[str, int]
    lower: Any = None
    upper: Any = None
    max_step: Any = None
    max_error_step: Any = None
    max_energy_below: Any = field(default=None, metadata=ADDED)
    max_energy_above: Any = field(default=None, metadata=ADDED)


def signs_of(totals: Mapping[str, Any], names: pd.Index) -> Floats:
    """The checked signs by (source, total), from the `sources` of each total."""
    signs = np.zeros((len(names), len(totals)))
    for column, (name, given) in enumerate(totals.items()):
        members = given if isinstance(given, Mapping) else dict.fromkeys(given, 1)
        for source, sign in members.items():
            if label(source) not in names:
                raise ValueError(
                    f"The total {name!r} names the unknown source {label(source)!r}; "
                    f"the bounds are for {listing(names)}."
                )
            if sign not in (1, -1):
                raise ValueError(f"The total {name!r} weights {source!r} by {sign}; use 1 or -1.")
            signs[names.get_loc(label(source)), column] = sign
        if not signs[:, column].any():
            raise ValueError(f"The total {name!r} has no sources. Name some, or leave it out.")
    if (twice := np.abs(signs).sum(axis=1) > 1).any():
        raise ValueError(f"{listing(names[twice])} may be in one total only.")
    return signs


def read_totals(
    totals: Mapping[str, Total], snapshots: pd.Index, sources: Limits
) -> tuple[Floats, Limits]:
    """Return the signs (source, total) and the totals' limits."""
    names = pd.Index([str(name) for name in totals], dtype=object)
    signs = signs_of({name: total.sources for name, total in totals.items()}, sources.names)
    plus, minus = np.maximum(signs, 0), np.minimum(signs, 0)
    lower = sources.lower @ plus + sources.upper @ minus
    upper = sources.upper @ plus + sources.lower @ minus
    for column, (name, total) in enumerate(totals.items()):
        for side, bounds, tighter in (("lower", lower, np.maximum), ("upper", upper, np.minimum)):
            if (bound := getattr(total, side)) is None:
                continue
            series = bound if isinstance(bound, pd.Series) else pd.Series(bound, snapshots)
            what = f"{side} of the total {name!r}"
            own = values_of(series.rename(str(name)), snapshots, names[[column]], what)
            bounds[:, column] = tighter(bounds[:, column], own[:, 0])
    steps = [
        step_limits({k: getattr(v, what) for k, v in totals.items()}, snapshots, names, what)
        for what in ("max_step", "max_error_step")
    ]
    return signs, Limits(names, lower, upper, *steps)


def read_energy(
    below: Any,
    above: Any,
    totals: Mapping[str, Total],
    snapshots: pd.Index,
    sources: pd.Index,
) -> Floats:
    """The energy limits, by (over and under, snapshot, source and then total)."""
    names, limits = pd.Index([str(name) for name in totals], dtype=object), []
    for what, given in (("max_energy_above", above), ("max_energy_below", below)):
        of_totals = {str(name): getattr(total, what) for name, total in totals.items()}
        parts = (given, sources), (of_totals, names)
        limits.append(np.hstack([energy_limits(x, snapshots, own, what) for x, own in parts]))
    return np.stack(limits)


def check_energy(limit: Floats, left: Floats, snapshots: pd.Index, names: pd.Index) -> None:
    """Refuse energy limits of which the bounds alone leave less than nothing."""
    for side, most, own in zip(("above", "below"), limit, left, strict=True):
        if (wrong := own < -MEMBERSHIP).any():
            raise ValueError(
                f"The set is empty: max_energy_{side} is {most[wrong][0]:g} MWh for "
                f"{first_cell(wrong, snapshots, names)}, and by then the bounds alone force "
                f"{most[wrong][0] - own[wrong][0]:g}. Raise it, or widen the bounds."
            )
