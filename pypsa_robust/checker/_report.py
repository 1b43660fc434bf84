"""Keep the limit that is broken by most, and refuse in words that name it."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.checker._inputs import RefusedError
from pypsa_robust.validate._tables import Array, listing

Names = Sequence[Any] | Array


def demand(holds: Any, problem: str, names: Names | None = None) -> None:
    """Refuse unless all is true. `names` label the last axis."""
    if not np.all(holds):
        if names is not None:
            wrong = ~np.reshape(holds, (-1, len(names))).all(axis=0)
            problem += f": {listing(str(names[at]) for at in np.flatnonzero(wrong).tolist())}"
        raise RefusedError(problem)


class Report:
    """A slack is what a limit has left on the worst path, as (snapshot, asset). NaN is broken."""

    def __init__(self, snapshots: pd.Index, tolerance: float) -> None:
        self.snapshots, self.tolerance = snapshots, tolerance
        self._worst, self._message = -tolerance, ""

    def require(self, limit: str, names: Names, slack: Array, unit: str = "MW") -> None:
        if slack.size == 0 or slack.min() >= self._worst:
            return
        slack = np.where(np.isnan(slack), -np.inf, slack)
        if (least := float(slack.min())) < self._worst:
            slot, asset = np.unravel_index(slack.argmin(), slack.shape)
            when = self.snapshots[slot]
            when = when if isinstance(when, date) else f"snapshot {when}"
            amount = f"short by {-least:.6g} {unit}" if least > -np.inf else "missing or invalid"
            self._worst = least
            self._message = f"{limit} of {str(names[int(asset)])!r} at {when} is {amount.rstrip()}"

    def finite(self, what: str, names: Names, values: Array) -> None:
        """Refuse at once a series of the wrong shape, or one that is not finite."""
        demand(values.shape == (len(self.snapshots), len(names)), f"{what} has the wrong shape")
        self.require(what, names, np.where(np.isfinite(values), 0.0, np.nan))
        self.close()

    def close(self) -> None:
        demand(not self._message, self._message)
