"""The network and the set of one window of a long run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import listing
from pypsa_robust.grid.forecast import forecast_of, set_forecast
from pypsa_robust.grid.model import Grid
from pypsa_robust.realtime.set_monitor import SetMonitor
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.window.cut import cut
from pypsa_robust.window.selection import Selection

Sets = UncertaintySet | Callable[[pd.Index], UncertaintySet]
#: Snapshots times sources, up to which a function's sets are kept rather than asked for again.
_KEPT_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows as PyPSA's rolling horizon counts them."""

    snapshots: pd.Index
    horizon: int
    overlap: int

    def __post_init__(self) -> None:
        for name, least in (("horizon", 1), ("overlap", 0)):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
                raise ValueError(
                    f"{name} must be a number of snapshots from {least}, not {value!r}."
                )
        if self.overlap >= self.horizon:
            raise ValueError(
                f"overlap ({self.overlap}) must be shorter than horizon ({self.horizon}), or no "
                "window gets past its start. Both count snapshots."
            )

    @property
    def stride(self) -> int:
        return self.horizon - self.overlap

    def at(self, start: int) -> slice:
        """Between two regular starts, this is what is left of the last regular window."""
        return slice(start, min(start - start % self.stride + self.horizon, len(self.snapshots)))

    @property
    def ends(self) -> list[int]:
        """The last slot of each window."""
        return [self.at(x).stop - 1 for x in range(0, len(self.snapshots), self.stride)]

    def next_start(self, slot: int) -> int:
        return min(slot - slot % self.stride + self.stride, len(self.snapshots))


class WindowSets:
    """The user's set or function. Making one asks for every window's set, and checks it."""

    def __init__(self, given: Sets, windows: Windows, n: pypsa.Network) -> None:
        if not (isinstance(given, UncertaintySet) or callable(given)):
            raise TypeError(
                "uncertainty must be an UncertaintySet, or a function from a window's snapshots "
                f"to one, not {type(given).__name__}."
            )
        self._given, self._windows, self._kept = given, windows, dict[int, UncertaintySet]()
        self._sources: pd.Index | None = None
        #: The bounds that are in force in each snapshot, if every window certifies.
        starts = range(0, len(windows.snapshots), windows.stride)
        self.whole = self.in_force((x, windows.next_start(x), x) for x in starts)
        self._forecast = forecast_of(n, self.whole.sources).to_numpy()

    def each(self) -> Iterator[UncertaintySet]:
        """All that was given."""
        if not callable(self._given):
            return iter([self.whole])
        return map(self._of, range(0, len(self._windows.snapshots), self._windows.stride))

    def in_force(self, stretches: Iterable[tuple[int, int, int]]) -> UncertaintySet:
        """One set, from each stretch's start and stop, and the start of its plan's window."""
        snapshots = self._windows.snapshots
        if isinstance(self._given, UncertaintySet):
            return self._given._over(snapshots)
        parts = [self._of(window)._over(snapshots[start:stop]) for start, stop, window in stretches]
        return UncertaintySet(
            *(pd.concat(getattr(x, end) for x in parts) for end in ("lower", "upper"))
        )

    def enter(self, n: pypsa.Network, start: int, previous: Floats | None) -> UncertaintySet:
        """The set of the window `n`, which gets the forecast that goes with it.

        Where the set has the snapshot before, its step limits count from the `previous`
        observation, and the forecast moves into what is left.
        """
        given, snapshots = self._of(start), n.snapshots
        own, forecast = given._over(snapshots), forecast_of(n, given.sources).to_numpy()
        expected = own._forecast if callable(self._given) and own._has_forecast else forecast
        if previous is not None and (monitor := self.monitor(start)) is not None:
            paths = monitor.paths_from(0, previous)
            narrowed = own._with(own._own.restated(paths.sources), own._sums.restated(paths.totals))
            own = narrowed if _has_paths(narrowed) else own
        if callable(self._given) or previous is not None:
            own = own._around(expected)
            own._forecast = expected = own._nearest(expected)
        if not np.array_equal(expected, forecast):
            set_forecast(n, own._table(expected))
        return own

    def monitor(self, start: int) -> SetMonitor | None:
        """The judge of a window by the user's own set, if that has the snapshot before it too."""
        given, snapshots = self._of(start), self._windows.snapshots
        if start == 0 or snapshots[start - 1] not in given.snapshots:
            return None
        slots = slice(start - 1, self._windows.at(start).stop)
        return SetMonitor(given, snapshots[slots], self._forecast[slots], 0).from_next_slot()

    def _of(self, start: int) -> UncertaintySet:
        if isinstance(self._given, UncertaintySet):
            return self._given
        start -= start % self._windows.stride
        if start in self._kept:
            return self._kept[start]
        snapshots = self._windows.snapshots[self._windows.at(start)]
        found = self._given(snapshots)
        try:
            if not isinstance(found, UncertaintySet):
                raise ValueError(f"It must be an UncertaintySet, not {type(found).__name__}.")
            found._over(snapshots)
            self._sources = found.sources if self._sources is None else self._sources
            if len(odd := found.sources.symmetric_difference(self._sources)):
                raise ValueError(f"It differs from the first in {listing(odd)}. Keep the sources.")
        except ValueError as error:
            raise ValueError(
                f"The set for the window from {snapshots[0]} is unfit. {error}"
            ) from None
        found = found._in_order(self._sources)
        if (len(self._kept) + 1) * found._forecast.size <= _KEPT_CELLS:
            self._kept[start] = found
        return found


def window_network(n: pypsa.Network, grid: Grid, slots: slice) -> pypsa.Network:
    """A copy with some snapshots, in which each asset has the role that it has in the whole run."""
    rows, snapshots = range(len(n.snapshots)), n.snapshots[slots]
    n = cut(n, Selection(None, None, rows[slots], rows, snapshots, np.zeros(len(snapshots))))
    shedding, batteries = grid.units.names[grid.units.sheds], grid.stores.charger != ""
    roles = {"shedding": list(shedding), "batteries": list(grid.stores.names[batteries])}
    n.meta["pypsa_robust"] = n.meta.get("pypsa_robust", {}) | {"roles": roles}
    return n


def _has_paths(uncertainty: UncertaintySet) -> bool:
    try:
        uncertainty._check()
    except ValueError:  # after a step out of the set, a total may be out of reach
        return False
    return True
