"""The reserve that replaces a lost unit for one snapshot. It is not in the paper."""

from dataclasses import replace

import numpy as np

from pypsa_robust.lp.expression import join
from pypsa_robust.lp.program import Program
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.constraints.units import output_margins
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch

#: Cost per MWh of reserve, so that no more is held than is needed.
_TIE_BREAK = 1e-5


def define_reserve(program: Program, dispatch: ForecastDispatch) -> ForecastDispatch:
    """Add each unit's and store's reserve r, and return a dispatch with limits that leave it free.

    A unit's r comes off its upper limit and its ramp up. A store's comes off its discharge limit,
    and one snapshot of it is added to its floor. The margins must then fit into what is left.
    Checked by `check_machines` and `check_stores`.
    """
    grid, limits = dispatch.grid, dispatch.limits
    units, stores = grid.units, grid.stores
    if not units.trips.any():
        return dispatch
    by_unit, by_store = dispatch.axes(units.labels), dispatch.axes(stores.labels)
    of_units = program.variables("unit_reserve", by_unit, mask=units.holds_reserve)
    of_stores = program.variables("store_reserve", by_store, mask=stores.takes_part)
    reserve = join([of_units, of_stores], 1)
    program.add_cost(reserve * (_TIE_BREAK * grid.weights))
    limits = replace(
        limits,
        upper=limits.upper - of_units,
        ramp_up=limits.ramp_up - of_units,
        discharge=limits.discharge - of_stores,
        level_lower=limits.level_lower + of_stores * (grid.hours * stores.level_per_dispatch),
    )
    schedule = replace(dispatch.schedule, reserve=reserve)
    return replace(dispatch, schedule=schedule, limits=limits, holds_limits=False)


def define_unit_outages(model: Formulation) -> None:
    """Leave no area short when a unit is lost at the worst of the set.

    ``area_reserve``:  R = Σ_unit g·r + Σ_store r ≥ 0, by (snapshot, area)
    ``unit_outage``:   R − g·r ≥ g·(p + margin), by (snapshot, unit that may be lost, area)

    g is what an area gets for a MW of a unit, which is negative where a Link draws. The margin is
    the one up, or for a negative g the one down. Checked as ``reserve for the loss`` by
    `check_reserve`.
    """
    program, dispatch = model.program, model.dispatch
    grid, schedule, units = dispatch.grid, dispatch.schedule, dispatch.grid.units
    if not (trips := units.trips).any():
        return
    gain, areas = grid.delivery, {"area": range(grid.delivery.shape[2])}
    of_units, of_stores = schedule.reserve[:, : len(trips)], schedule.reserve[:, len(trips) :]
    held = (of_units[:, :, None] * gain).sum(1).compact()
    held += of_stores @ grid.topology.membership[grid.stores.bus]
    by_area = {"snapshot": grid.snapshots} | areas
    total = program.variables("area_reserve", by_area)
    program.require("area_reserve-sum", held - total, by_area, equal=True)
    gain, (up, down) = gain[:, trips], (x[:, trips, None] for x in output_margins(model))
    lost = (schedule.output + of_units)[:, trips, None] * gain
    lost += up * gain.clip(0) - down * gain.clip(max=0)
    axes = dict(dispatch.axes(units.labels[trips])) | areas
    program.require("unit_outage-cover", total[:, None] - lost, axes, mask=np.asarray(gain != 0))
