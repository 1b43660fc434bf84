"""Rules for the schedule itself: its commitment and its first levels."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import first_cell, listing
from pypsa_robust.grid.components import LEVELS, Table
from pypsa_robust.grid.earlier_results import WindowStart
from pypsa_robust.grid.model import Grid
from pypsa_robust.lp.expression import before, sum_by
from pypsa_robust.lp.in_linopy import set_right_side, shift_right_side
from pypsa_robust.lp.program import Program
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch
from pypsa_robust.uncertainty.inputs import as_table, values_of


def given_status(grid: Grid, commitment: pd.DataFrame | None) -> Floats:
    """The statuses that the user has fixed, NaN for the rest."""
    units = grid.units
    status = np.full(units.upper.shape, np.nan)
    if commitment is None:
        return status
    table = as_table(commitment, "commitment")
    values = values_of(table, grid.snapshots, table.columns, "commitment")
    if (wrong := np.minimum(np.abs(values), np.abs(values - 1)) > 1e-4).any():
        where = first_cell(wrong, grid.snapshots, table.columns)
        raise ValueError(f"commitment is {values[wrong][0]:g} for {where}. Give 0 or 1.")
    at = units.names[~units.is_link].get_indexer(table.columns)
    known = (at >= 0) | table.columns.isin(grid.sources.names)
    switchable = np.isin(at, np.flatnonzero(units.committable))
    # PyPSA's own status table holds a constant for each generator that is not committable.
    if (wrong := ~known | (~switchable & (values < 0.5).any(axis=0))).any():
        raise ValueError(
            f"commitment names {listing(table.columns[wrong])}, which is not an active, "
            "committable Generator. Drop the column, or set committable=True."
        )
    status[:, at[switchable]] = values[:, switchable].round()
    return status


def define_commitment(
    program: Program, dispatch: ForecastDispatch, given: Floats, block: int
) -> None:
    """Fix the given statuses, and let the others change only where a block starts.

    ``given_commitment``: status = given. ``commitment_block``: status(t) = status(t−1).
    Both are (snapshot, unit), and neither is in the paper. `check_day_ahead` tests the
    first. The second bears on no limit.
    """
    units, status = dispatch.grid.units, dispatch.schedule.status
    axes, fixed = dispatch.axes(units.labels), ~np.isnan(given)
    program.require("given_commitment", status - np.nan_to_num(given), axes, mask=fixed, equal=True)
    inside = (np.arange(len(dispatch.grid)) % block > 0)[:, None] & ~fixed & ~units.held_links
    program.require("commitment_block", status - before(status, 0.0), axes, mask=inside, equal=True)


def define_first_levels(
    n: pypsa.Network, program: Program, dispatch: ForecastDispatch, start: WindowStart
) -> None:
    """Start PyPSA's stores from the levels that the earlier results hand over.

    PyPSA's own ``energy_balance`` gets the new first level, and a global constraint counts
    from it, so that every budget is the window's own. For a cyclic store, ``first_level``
    (store,) pins the level that closes the cycle. The checker builds every level from that
    first one.
    """
    grid, stores, budgets = dispatch.grid, dispatch.grid.stores, dispatch.grid.budgets
    carried, moved = np.full(len(stores.names), np.nan), np.zeros(len(stores.names))
    for component, own in (("StorageUnit", stores.is_unit), ("Store", ~stores.is_unit)):
        carried[own] = start.levels(component).reindex(stores.names[own])
        stated = Table(n, component, grid.snapshots, stores.names[own]).number(LEVELS[component][1])
        change = pd.DataFrame(0.0, grid.snapshots, stores.names[own])
        change.iloc[0] = np.nan_to_num(stated - carried[own]) * ~stores.cyclic[own]
        moved[own] = change.iloc[0]
        if change.any(axis=None):
            set_right_side(n.model, f"{component}-energy_balance", change, add=True)
    shifts = sum_by(
        moved[budgets.store] * budgets.store_weight, budgets.store_budget, len(budgets.names)
    )
    for name, shift in zip(budgets.names, shifts, strict=True):
        if shift:  # PyPSA counts a store's depletion from the stated level
            shift_right_side(n.model, f"GlobalConstraint-{name}", shift)
    offset, pinned = dispatch.schedule.initial - np.nan_to_num(carried), ~np.isnan(carried)
    axes = {"name": stores.labels}
    program.require("first_level", offset, axes, mask=stores.cyclic & pinned, equal=True)
