"""Copy one window of a network, and read the whole network's results in and around it."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.earlier_results import rows_of, solved_in
from pypsa_robust.window.selection import Selection

#: MW or MWh below which a solver's number means zero.
NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class Solution:
    """The user's network, which is only read, and the place of the window in it."""

    n: pypsa.Network
    where: Selection

    @property
    def row_before(self) -> range:
        """The position of the snapshot before the window."""
        return range(self.where.rows.start - 1, self.where.rows.start)

    @cached_property
    def covers_window(self) -> bool:
        """Whether both ends of the window have results. Zeros between them mean idleness."""
        return bool(solved_in(self.n, self.where.rows)[[0, -1]].all())

    @cached_property
    def leads_up(self) -> bool:
        """Whether the snapshot before the window is of the same period, and has results."""
        inside = self.where.rows.start > self.where.period_rows.start
        return inside and bool(solved_in(self.n, self.row_before)[0])

    def series(self, table: Table, attr: str, rows: range | None = None) -> Floats:
        """An input or a result of some assets, by default over the window.

        A file leaves out a result that always has its default, so that is filled in here.
        """
        rows = self.where.rows if rows is None else rows
        values = np.full((len(rows), len(table)), float(attr == "status"))
        if attr in table.static:
            values[:] = table.static[attr].to_numpy(float)
        varying = self.n.c[table.component].dynamic.get(attr)
        if varying is not None and not varying.empty:
            own = _of_scenario(rows_of(self.n, varying, rows), self.where.scenario, 1)
            at = own.columns.get_indexer(table.names)
            values[:, at >= 0] = own.iloc[:, at[at >= 0]].to_numpy(float)
        return np.where(np.isnan(values), 0.0, values)

    def weights(self, kind: str) -> Floats:
        """The weightings with which the window's snapshots were solved, as a column."""
        return rows_of(self.n, self.n.snapshot_weightings[[kind]], self.where.rows).to_numpy(float)


def without_noise(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Move values that are barely off zero, or barely out of range, to where they belong."""
    values = np.where(np.abs(values) < NOISE / 100, 0.0, values)
    inside = np.clip(values, lower, upper)
    return np.where(np.isclose(values, inside, rtol=1e-5, atol=1e-2), inside, values)


def _of_scenario(table: pd.DataFrame, scenario: Any, axis: int) -> pd.DataFrame:
    """The rows or columns of one scenario, which may be none, without that level."""
    labels = table.axes[axis]
    if "scenario" not in labels.names:
        return table
    own = labels.get_level_values("scenario") == scenario
    return table.loc(axis=axis)[own].droplevel("scenario", axis=axis)


def cut(n: pypsa.Network, where: Selection) -> pypsa.Network:
    """A copy with the window's snapshots, and with neither scenarios nor periods."""

    blank = pd.DataFrame(index=where.snapshots, columns=pd.Index([], name="name"))

    def shortened(table: pd.DataFrame) -> pd.DataFrame:
        if len(table.columns) == 0:
            return blank.copy()
        own = _of_scenario(rows_of(n, table, where.rows), where.scenario, 1)
        return own.set_axis(where.snapshots).copy()

    # deepcopy takes whatever its memo holds for an object in place of copying that object.
    memo: dict[int, Any] = {id(n._snapshots_data): shortened(n._snapshots_data)}
    memo |= {id(vars(n).get(attr)): None for attr in ("_model", "_optimize_window")}
    for c in n.components.values():
        static = c.static.iloc[:0] if c.name == "SubNetwork" else c.static
        memo[id(c.static)] = _of_scenario(static, where.scenario, 0).copy()
        memo[id(c.dynamic)] = type(c.dynamic)({k: shortened(v) for k, v in c.dynamic.items()})
        for curves in c.piecewise.values():
            memo[id(curves)] = _of_scenario(curves, where.scenario, 1).copy()
    day = copy.deepcopy(n, memo)
    day._scenarios_data, day._risk_preference = day._scenarios_data.iloc[:0], None
    day._investment_periods_data, day._multi_invest = day._investment_periods_data.iloc[:0], 0
    return day
