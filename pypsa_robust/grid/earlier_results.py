"""The state from which a later window starts: what the results before it left behind."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.errors import listing, subject, warn
from pypsa_robust.grid.components import LEVELS, OUTPUT, RAMP_LIMITS, Table
from pypsa_robust.grid.write import assign, drop_results

RESULTS = (
    ("Generator", "p"),
    ("Link", "p0"),
    ("StorageUnit", "p"),
    ("StorageUnit", "state_of_charge"),
    ("Store", "p"),
    ("Store", "e"),
    ("Bus", "marginal_price"),
)


@dataclass(frozen=True, eq=False)
class WindowStart:
    """The attributes that make some snapshots a network of their own.

    Read it before the window is solved, since a solve pads all other snapshots with zeros.
    """

    snapshots: pd.Index
    values: dict[tuple[str, str], pd.Series] = field(default_factory=dict)

    @classmethod
    def read(cls, n: pypsa.Network, snapshots: pd.Index) -> WindowStart:
        """Take outputs, statuses and the time spent in them as PyPSA does, and the levels too."""
        if (np.diff(n.snapshots.get_indexer(snapshots)) != 1).any():
            raise ValueError("The snapshots to optimise must follow one another without a gap.")
        earlier, start = solved_before(n, snapshots[0]), cls(snapshots)
        if earlier.empty:
            _refuse_padding(n, snapshots)
            return start
        for component in OUTPUT:
            table = Table(n, component, snapshots)
            for attr, values in _unit_history(table, earlier).items():
                start.values[component, attr] = pd.Series(values, table.names)
        for component, (_, initial, _) in LEVELS.items():
            table = Table(n, component, snapshots)
            start.values[component, initial] = _carried_levels(table, earlier)
        return start

    def levels(self, component: str) -> pd.Series:
        """The MWh that the earlier results hand to the first snapshot, by store."""
        return self.values.get((component, LEVELS[component][1]), pd.Series(dtype=float))

    def apply(self, n: pypsa.Network) -> None:
        """Cut a copy of the network down to the window, without results."""
        for (component, attr), values in self.values.items():
            assign(n, component, values.index, **{attr: values.to_numpy()})
        if len(self.snapshots) < len(n.snapshots):
            n.set_snapshots(self.snapshots)
        drop_results(n)


def cut_to(n: pypsa.Network, snapshots: pd.Index) -> None:
    """Keep only some snapshots and no results, with the earlier ones as initial conditions."""
    WindowStart.read(n, snapshots).apply(n)


def solved_before(n: pypsa.Network, snapshot: Any) -> pd.Index:
    """The unbroken run of snapshots with results that ends just before `snapshot`."""
    start = n.snapshots.get_loc(snapshot)
    solved = solved_in(n, range(start))
    return n.snapshots[start - np.cumprod(solved[::-1]).sum() : start]


def solved_in(n: pypsa.Network, rows: range) -> Bools:
    """Mark the snapshots with results, among some positions. PyPSA pads all others with zeros.

    Zeros are results too if there is no load to serve, and the stores were empty before.
    """

    def nonzero(pairs: Any, part: range) -> Bools:
        found = np.zeros(len(part), bool)
        for component, attr in pairs:
            if not found.all() and not (table := n.c[component].dynamic[attr]).empty:
                found |= np.nan_to_num(rows_of(n, table, part).to_numpy(float)).any(axis=1)
        return found

    solved = nonzero(RESULTS, rows)
    if solved.all() or not has_results(n):
        return solved
    loads, past = n.c["Load"], range(rows.stop)
    varying = rows_of(n, loads.dynamic["p_set"], past)
    power = loads.static["sign"] * loads.static["active"]
    load = varying.to_numpy(float) @ power[varying.columns].to_numpy(float)
    idle = np.abs(load + (loads.static["p_set"] * power).drop(varying.columns).sum()) < 1e-9
    solved, stored = nonzero(RESULTS, past), nonzero([(c, x[0]) for c, x in LEVELS.items()], past)
    starts_empty = not any(
        n.c[c].static[initial][~n.c[c].static[cyclic]].any()
        for c, (_, initial, cyclic) in LEVELS.items()
    )
    for row in np.flatnonzero(idle & ~solved):
        solved[row] = solved[row - 1] and not stored[row - 1] if row else starts_empty
    return solved[rows.start :]


def has_results(n: pypsa.Network) -> bool:
    return any(not n.c[component].dynamic[attr].empty for component, attr in RESULTS)


def rows_of(n: pypsa.Network, table: pd.DataFrame, rows: range) -> pd.DataFrame:
    """Some rows of a time series, by their positions in the network's snapshots."""
    part = slice(rows.start, rows.stop)
    return table.iloc[part] if table.index.equals(n.snapshots) else table.reindex(n.snapshots[part])


def _unit_history(table: Table, earlier: pd.Index) -> dict[str, Any]:
    """``p_init`` and the times before, of generators or Links, after the `earlier` snapshots."""
    past, attr = Table(table.n, table.component, earlier, table.names), OUTPUT[table.component]
    results = table.n.c[table.component].dynamic
    history = {} if results[attr].empty else {"p_init": past.result(attr)[-1]}
    if results["status"].empty:
        return history
    was_on = np.nan_to_num(past.series("status", optional=True), nan=1.0) > 0.5
    ever = max(len(table.n.snapshots), table.number("min_down_time").max(initial=0))
    return history | times_before(table, was_on, was_on[-1] | ~table.flag("committable"), ever)


def times_before(table: Table, was_on: Bools, on: Bools, ever: Any) -> dict[str, Any]:
    """Count the snapshots in the status `on`, back through the history `was_on` and beyond.

    PyPSA takes a unit with neither time to have been off for as long as it needs, here `ever`.
    """
    lasted = np.cumprod(was_on[::-1] == on, axis=0).sum(axis=0)
    up, down = table.number("up_time_before"), table.number("down_time_before")
    before = np.where(on, up * (down <= 0), np.where((up > 0) | (down > 0), down, ever))
    lasted = (lasted + before * (lasted == len(was_on))).astype(int)
    return {"up_time_before": lasted * on, "down_time_before": lasted * ~on}


def retention_in(table: Table) -> Floats:
    """The part of each store's level that survives the standing loss of each snapshot."""
    return (1 - table.series("standing_loss")) ** table.weights("stores")


def _carried_levels(table: Table, earlier: pd.Index) -> pd.Series:
    """Where the stores ended, less the first standing loss, unless the user has said otherwise.

    PyPSA starts every window from the initial level. If that is the level with which an earlier
    snapshot began, nobody has updated it. Any other value is taken for a measurement.
    """
    result, initial, cyclic = LEVELS[table.component]
    past, stated = Table(table.n, table.component, earlier), table.number(initial)
    levels = past.result(result)
    updated = _same(stated, levels[-1]) & ~table.flag(cyclic)
    stale = ~updated & (
        table.flag(cyclic)
        | _same(stated, levels - gains_in(past)).any(axis=0)
        | _same(stated, levels).any(axis=0)
    )
    if stale.any():
        warn(
            f"{subject(table.component, table.names[stale], 'starts')} where the earlier "
            f"results ended, and not as {initial} or {cyclic} would have it. For another level, "
            f"write it into the {result} table at {earlier[-1]}.",
        )
    return pd.Series(levels[-1] * retention_in(table)[0], table.names)[updated | stale]


def _same(one: Floats, other: Floats) -> Bools:
    return np.isclose(one, other, rtol=1e-5, atol=1e-5)


def gains_in(past: Table) -> Floats:
    """The MWh that each snapshot's flows added to each store."""
    rate = -past.result("p")
    if past.component == "StorageUnit":
        rate = past.result("p_store") * past.series("efficiency_store") + past.series("inflow")
        drawn = past.result("p_dispatch") / past.series("efficiency_dispatch")
        rate -= drawn + past.result("spill")
    return rate * past.weights("stores")


def _refuse_padding(n: pypsa.Network, snapshots: pd.Index) -> None:
    """PyPSA ramps from the result tables whenever there are any, even from their padding."""
    start = n.snapshots.get_loc(snapshots[0])
    for component, attr in OUTPUT.items():
        table = Table(n, component, snapshots)
        remembers = table.flag("committable") | table.is_set(*RAMP_LIMITS)
        if start and not n.c[component].dynamic[attr].empty and remembers.any():
            raise ValueError(
                f"The results hold only zeros at {n.snapshots[start - 1]}, which was never solved, "
                f"and PyPSA would start {component} {listing(table.names[remembers])} from them. "
                "Solve that snapshot first, or use a network without results and set p_init."
            )
