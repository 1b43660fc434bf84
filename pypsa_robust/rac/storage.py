"""The stores' margins: the virtual stores of (36) must fit the real ones."""

from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.lp.expression import Expr, before
from pypsa_robust.lp.program import Program
from pypsa_robust.plan.outlook import level_scale, with_standing_loss
from pypsa_robust.rac.main import Main
from pypsa_robust.rac.offer import Offer
from pypsa_robust.rac.shares import Shares

#: Cost per MWh charged, so that no store burns energy where doing so would be free.
_TIE_BREAK = 1e-5


def define_power_margins(program: Program, main: Main, offer: Offer, shares: Shares) -> None:
    alone, power = shares.store_alone[shares.period], main.schedule.power
    for name, limit, sign, paired, signal in (
        ("discharge", main.limits.discharge, 1, offer.outlook.discharge, offer.signal.upper),
        ("charge", main.limits.charge, -1, offer.outlook.charge, -offer.signal.lower),
    ):
        margin = (shares.store * paired).sum(2) + (alone * signal[:, None]).sum(2)
        program.require(name, limit - power * sign - margin, main.axes(main.grid.stores.labels))


def define_level_margins(
    program: Program, main: Main, offer: Offer, shares: Shares
) -> tuple[Expr, Expr]:
    """Keep room for every virtual store, and return the lowest and highest levels."""
    grid, stores, lead = main.grid, main.grid.stores, offer.lead
    axes, outlook = main.axes(stores.labels), offer.outlook
    least, most, kept = (
        np.concatenate([np.zeros((lead, *x.shape[1:])), x * level_scale(grid)[:, None]])
        for x in with_standing_loss(
            outlook.level_lower[lead:], outlook.level_upper[lead:], stores.retention[lead:, :, None]
        )
    )
    start = (shares.start * kept).sum(2)
    down = (
        start
        - (shares.store * least).sum(2)
        + _alone(program, main, shares, "drained", offer.signal.upper)
    )
    up = (
        (shares.store * most).sum(2)
        - start
        + _alone(program, main, shares, "filled", -offer.signal.lower)
    )
    lowest = main.storage.level - down
    program.require("stored_energy", lowest - main.limits.level_lower, axes)
    program.require("final_level", lowest[-1] - stores.final_floor, {"name": stores.labels})
    highest = _unburnt_level(program, main) + up
    program.require("storage_room", main.limits.level_upper - highest, axes)
    return lowest, highest


def _alone(program: Program, main: Main, shares: Shares, name: str, signal: Floats) -> Any:
    """How far a store that takes part of a signal alone can drift."""
    grid, stores = main.grid, main.grid.stores
    power = signal[:, None]
    rate = grid.hours[:, None] * np.maximum(
        power * stores.gain[..., None], power * stores.cost[..., None]
    )
    if shares.period[-1] == 0 and (stores.retention == 1).all():
        return (shares.store_alone[shares.period] * np.cumsum(rate, axis=0)).sum(2)
    gains = (shares.store_alone[shares.period] * rate).sum(2)
    return _accumulated(program, main, name, gains, 0.0, stores.takes_part)


def _unburnt_level(program: Program, main: Main) -> Any:
    """A level that is never under the true one, and that burning energy cannot lower."""
    grid, stores, schedule = main.grid, main.grid.stores, main.schedule
    if not stores.lossy.any():
        return main.storage.level
    program.add_cost(Expr.of(main.storage.charge) * (_TIE_BREAK * grid.weights * stores.lossy))
    gains = (stores.inflow - schedule.spill - schedule.power * main.slopes) * grid.hours
    level = _accumulated(program, main, "unburnt_level", gains, schedule.initial, stores.lossy)
    return level + main.storage.level * ~stores.lossy


def _accumulated(
    program: Program, main: Main, name: str, gains: Any, start: Any, mask: Any
) -> Expr:
    axes = main.axes(main.grid.stores.labels)
    level = program.variables(name, axes, -np.inf, mask=mask)
    change = level - before(level, start) * main.grid.stores.retention - gains
    program.require(f"{name}-balance", change, axes, mask=mask, equal=True)
    return level
