"""Find generators that are interchangeable."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Ints
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.cost_curves import curves_of
from pypsa_robust.grid.model import Capacities, Grid


def _first_equal(columns: list[np.ndarray], apart: Bools) -> Ints:
    """For each asset the first with the same data, except for those kept `apart`."""
    keys = np.vstack([*columns, np.where(apart, np.arange(len(apart)), -1)]).astype(float)
    _, first, group = np.unique(
        np.nan_to_num(keys, nan=-1e200, posinf=1e100, neginf=-1e100).round(12),
        axis=1,
        return_index=True,
        return_inverse=True,
    )
    return np.asarray(first[group.ravel()], np.intp)


def first_identical(table: Table, role: Ints) -> Ints:
    """For each generator, the first whose role and inputs are the same, and that has no integer."""
    component = table.n.c["Generator"]
    inputs = component.defaults.index[component.defaults["status"].str.startswith("Input")]
    static = [attr for attr in inputs if attr in table.static and attr != "control"]
    columns = [pd.factorize(table.static[attr])[0] for attr in static]
    varying = [
        attr for attr in inputs if attr in component.dynamic and not component.dynamic[attr].empty
    ]
    columns += [table.series(attr, optional=True) for attr in varying]
    apart = table.flag("committable") | table.flag("p_nom_extendable")
    shapes = np.full(len(table), b"", object)
    for at, curve in curves_of(table).items():
        shapes[at] = curve.points.tobytes() + curve.prices.tobytes()
        apart[at] |= not curve.is_convex  # unequal outputs can then be cheaper
    return _first_equal([*columns, pd.factorize(shapes)[0], role], apart)


def merged(grid: Grid, place: Ints) -> Grid:
    """Make one generator of those in one `place` whose limits differ only in size."""
    units, sizes = grid.units, grid.capacities
    size = sizes.most[units.capacity]
    apart = (
        units.committable
        | sizes.extendable[units.capacity]
        | units.pinned
        | units.trips
        | (units.budgeted & grid.budgets.held.any())
        | units.is_link
        | ~np.isfinite(size)
        | (size == 0)
    )
    before = units.output_before / np.where(apart, 1.0, size)
    port = np.unique(units.port_unit, return_index=True)[1]
    limits: list[np.ndarray] = [units.lower, units.upper, units.ramp_up, units.ramp_down, before]
    limits += [units.port_gain[0, port], place[units.port_bus[port]]]
    kept, group = np.unique(_first_equal(limits, apart), return_inverse=True)
    ports = np.isin(units.port_unit, kept)
    alone, total = apart[kept], np.bincount(group, size, len(kept))
    parts: dict[str, Any] = {"port_unit": group[units.port_unit][ports], "opposed": ()}
    for name in {field.name for field in fields(units)} - parts.keys():
        values, at = getattr(units, name), ports if name.startswith("port_") else kept
        parts[name] = values[at] if isinstance(values, pd.Index) else values[..., at]
    parts["capacity"] = np.where(alone, parts["capacity"], len(sizes.names) + np.arange(len(kept)))
    parts["output_before"] = np.bincount(group, units.output_before, len(kept))
    capacities = Capacities(
        sizes.component.append(pd.Index([""] * len(kept))),
        sizes.names.append(parts["names"]),
        np.append(sizes.extendable, np.zeros(len(kept), bool)),
        *(np.append(own, np.where(alone, 0.0, total)) for own in (sizes.least, sizes.most)),
    )
    column = np.append(group, len(kept) + np.arange(len(grid.sources.names)))
    budgets = replace(grid.budgets, unit=column[grid.budgets.unit])
    return replace(grid, units=replace(units, **parts), capacities=capacities, budgets=budgets)
