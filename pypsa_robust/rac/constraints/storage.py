"""The stores' margins: the virtual stores of (36) must fit the real ones."""

from typing import Any

import numpy as np

from pypsa_robust.grid.physics import storage_balance
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.policy.follower_bounds import level_scale, with_standing_loss
from pypsa_robust.policy.margins import level_change
from pypsa_robust.rac.constraints.energy import define_split
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.uncertainty.energy import Excursion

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
    for name, limit, sign, paired, way in zip(
        ("discharge", "charge"),
        (dispatch.limits.discharge, dispatch.limits.charge),
        (1, -1),
        (coefficients.bounds.discharge, coefficients.bounds.charge),
        coefficients.excursions,
        strict=True,
    ):
        signal = way.top[:, None, coefficients.classes.for_stores]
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
    rises, falls = coefficients.excursions
    down = start - (shares.store * least).sum(2) + _alone(model, "drained", rises)
    up = (shares.store * most).sum(2) - start + _alone(model, "filled", falls)
    lowest = dispatch.storage.level - down
    program.require("stored_energy", lowest - dispatch.limits.level_lower, axes)
    program.require("final_level", lowest[-1] - stores.final_floor, {"name": stores.labels})
    highest = _unburnt_level(model) + up
    program.require("storage_room", dispatch.limits.level_upper - highest, axes)
    return lowest, highest


def _alone(model: Formulation, name: str, way: Excursion) -> Any:
    """How far a store that takes part of a signal alone can drift one way."""
    program, dispatch, coefficients, shares = model
    grid, stores, share = dispatch.grid, dispatch.grid.stores, shares.store_alone
    way, charged = way.of(coefficients.classes.for_stores), Expr.of(0.0)
    rate = level_change(grid, slice(None), way.top[:, None])
    if len(at := way.limited):
        axes = {**shares.axes, "name": stores.labels, "class": coefficients.class_labels[at]}
        bounded, limited = define_split(program, name, axes, share[:, :, at], shares.period, way)
        extra = rate[:, :, at] - (base := level_change(grid, slice(None), way.base[:, None, at]))
        worth = (
            grid.hours[..., None] * extra / np.where(way.size > 0, way.size, np.inf)[:, None, at]
        )
        rate[:, :, at], charged = base, (limited * worth.max(axis=0)).sum(2)
        share, rate = join([share, bounded], 2), np.concatenate([rate, extra], axis=2)
    if shares.period[-1] == 0 and (stores.retention == 1).all():
        drift = share[shares.period] * np.cumsum(grid.hours[:, None] * rate, axis=0)
        return drift.sum(2) + charged
    power_in = (share[shares.period] * rate).sum(2)
    return _accumulated(model, name, power_in, 0.0, stores.takes_part) + charged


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
