"""The stores' margins: the virtual stores of (36) must fit the real ones."""

from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.physics import storage_balance
from pypsa_robust.lp.expression import Expr
from pypsa_robust.policy.follower_bounds import level_scale, with_standing_loss
from pypsa_robust.rac.constraints.shares import Formulation

#: Cost per MWh charged, so that no store burns energy where doing so would be free.
_TIE_BREAK = 1e-5


def define_power_margins(model: Formulation) -> None:
    """Keep each store's power within its limits on every path: the power part of (36).

    ``discharge``:  P + Σ_pair s·φ⁺ + Σ_zone σ·hi ≤ discharge limit
    ``charge``:    −P + Σ_pair s·φ⁻ − Σ_zone σ·lo ≤ charge limit

    The rows are (snapshot, store), the paired shares s (store, pair), and the lone shares σ
    (snapshot, store, class). Checked as ``discharging power`` and ``charging power`` by
    `check_stores`.
    """
    program, dispatch, coefficients, shares = model
    alone, power = shares.store_alone[shares.period], dispatch.schedule.power
    least, most = _lone_range(model)
    for name, limit, sign, paired, signal in (
        ("discharge", dispatch.limits.discharge, 1, coefficients.bounds.discharge, most),
        ("charge", dispatch.limits.charge, -1, coefficients.bounds.charge, -least),
    ):
        margin = (shares.store * paired).sum(2) + (alone * signal).sum(2)
        program.require(
            name, limit - power * sign - margin, dispatch.axes(dispatch.grid.stores.labels)
        )


def define_level_margins(model: Formulation) -> tuple[Expr, Expr]:
    """Keep each store's level within its limits on every path: the energy part of (36).

    ``stored_energy``:  L + Σ_pair (s·A − E₀) − drained ≥ floor, as ``final_level`` at the end
    ``storage_room``:   L̄ + Σ_pair (s·B − E₀) + filled ≤ ceiling

    A virtual store starts at E₀ and stays between A and B. `drained` and `filled` add up what the
    lone shares can take. The rows are (snapshot, store), and A and B are (snapshot, store, pair).
    Checked as ``stored energy`` and ``storage room`` by `check_stores`.

    Returns the left sides, which are the lowest and highest levels.
    """
    program, dispatch, coefficients, shares = model
    grid, stores, lead = dispatch.grid, dispatch.grid.stores, coefficients.lead
    axes, bounds = dispatch.axes(stores.labels), coefficients.bounds
    least, most, kept = (
        np.concatenate([np.zeros((lead, *x.shape[1:])), x * level_scale(grid)[:, None]])
        for x in with_standing_loss(
            bounds.level_lower[lead:], bounds.level_upper[lead:], stores.retention[lead:, :, None]
        )
    )
    start = (shares.start * kept).sum(2)
    down = start - (shares.store * least).sum(2) + _alone(model, "drained", _lone_range(model)[1])
    up = (shares.store * most).sum(2) - start + _alone(model, "filled", -_lone_range(model)[0])
    lowest = dispatch.storage.level - down
    program.require("stored_energy", lowest - dispatch.limits.level_lower, axes)
    program.require("final_level", lowest[-1] - stores.final_floor, {"name": stores.labels})
    highest = _unburnt_level(model) + up
    program.require("storage_room", dispatch.limits.level_upper - highest, axes)
    return lowest, highest


def _lone_range(model: Formulation) -> tuple[Floats, Floats]:
    """The bounds of the classes that a store takes alone, as (slot, 1, class)."""
    bounds = model.coefficients.class_bounds[:, :, model.coefficients.classes.for_stores]
    return bounds.lower, bounds.upper


def _alone(model: Formulation, name: str, power: Floats) -> Any:
    """How far a store that takes part of a signal alone can drift."""
    grid, stores, shares = model.dispatch.grid, model.dispatch.grid.stores, model.shares
    rate = np.maximum(
        power * stores.level_per_store[..., None], power * stores.level_per_dispatch[..., None]
    )
    if shares.period[-1] == 0 and (stores.retention == 1).all():
        return (
            shares.store_alone[shares.period] * np.cumsum(grid.hours[:, None] * rate, axis=0)
        ).sum(2)
    power_in = (shares.store_alone[shares.period] * rate).sum(2)
    return _accumulated(model, name, power_in, 0.0, stores.takes_part)


def _unburnt_level(model: Formulation) -> Any:
    """A level that is never under the true one, and that burning energy cannot lower."""
    program, dispatch = model.program, model.dispatch
    grid, stores, schedule = dispatch.grid, dispatch.grid.stores, dispatch.schedule
    if not stores.lossy.any():
        return dispatch.storage.level
    program.add_cost(Expr.of(dispatch.storage.charge) * (_TIE_BREAK * grid.weights * stores.lossy))
    power_in = stores.inflow - schedule.spill - schedule.power * dispatch.slopes
    level = _accumulated(model, "unburnt_level", power_in, schedule.initial, stores.lossy)
    return level + dispatch.storage.level * ~stores.lossy


def _accumulated(model: Formulation, name: str, power_in: Any, start: Any, mask: Any) -> Expr:
    program, dispatch = model.program, model.dispatch
    axes = dispatch.axes(dispatch.grid.stores.labels)
    level = program.variables(name, axes, -np.inf, mask=mask)
    change = storage_balance(dispatch.grid, level, start, power_in)
    program.require(f"{name}-balance", change, axes, mask=mask, equal=True)
    return level
