"""The limits on some quantities as the user stated them, before any tightening."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP, Floats
from pypsa_robust.errors import first_cell
from pypsa_robust.uncertainty.signal import Signal


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds (snapshot, name) and step limits (up and down, snapshot, name), in MW."""

    names: pd.Index
    lower: Floats
    upper: Floats
    steps: Floats
    error_steps: Floats

    def rows(self, window: slice) -> Limits:
        return Limits(
            self.names,
            self.lower[window],
            self.upper[window],
            self.steps[:, window],
            self.error_steps[:, window],
        )

    def signal(self, *forecasts: Floats, combine: Any = np.maximum) -> Signal:
        """The untightened limits, with the error taken against the given forecasts."""
        drifts = [np.diff(f, axis=0, prepend=f[:1]) for f in forecasts]
        rise = self.error_steps[0] + combine.reduce(drifts)
        fall = self.error_steps[1] + combine.reduce([-drift for drift in drifts])
        return Signal(
            self.lower, self.upper, np.minimum(self.steps[0], rise), np.minimum(self.steps[1], fall)
        )

    def check(self, snapshots: pd.Index, signal: Signal) -> None:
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
                "max_error_step, or widen the bounds."
            )

    def restated(self, signal: Signal) -> Limits:
        """Hold exactly the limits of `signal`."""
        steps = np.stack([signal.rise, signal.fall])
        return Limits(self.names, signal.lower, signal.upper, steps, np.full_like(steps, np.inf))

    def within(self, signal: Signal) -> Limits:
        """Take the bounds of `signal`, and keep the step limits."""
        return replace(self, lower=signal.lower, upper=signal.upper)
