"""The budgets' margins: how far errors can take a sum over the day from its schedule."""

import numpy as np

from pypsa_robust.grid.schedule import budget_use
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.rac.constraints.energy import define_split
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.constraints.units import output_margins

#: Cost per MWh of possible overrun. It only decides between plans of equal cost.
_TIE_BREAK = 1e-5


def define_budget_margins(model: Formulation, levels: tuple[Expr, Expr]) -> None:
    """Keep the held budgets on every path, and spare the others where that is free.

    ``budget_upper``:  Σ w·(p + output margin) + Σ v·(first level − lowest last level) ≤ limit

    ``budget_lower`` is the mirror image, and a negative weight takes the other margin. The rows
    are (budget,), and are not in the paper. `levels` are the stores' lowest and highest levels,
    (snapshot, store). Checked as ``budget`` and ``least budget`` by `check_budgets`.
    """
    program, dispatch = model.program, model.dispatch
    budgets, last = dispatch.grid.budgets, dispatch.storage.level[-1]
    if len(budgets.names) == 0:
        return
    up, down = output_margins(model)
    drained, filled = last - levels[0][-1], levels[1][-1] - last
    more, less = budgets.spread(up, down, drained, filled)
    if budgets.held.any() and model.coefficients.zones.energy:
        more, less = more - _spared(model, "upper"), less - _spared(model, "lower")
    used, axes = budget_use(dispatch.grid, dispatch.schedule, last), {"name": budgets.names}
    program.require("budget_upper", budgets.upper - used - more, axes, mask=budgets.held)
    program.require("budget_lower", used - less - budgets.lower, axes, mask=budgets.held)

    largest = np.full(len(budgets.names), 1e-12)
    np.maximum.at(
        largest, budgets.unit_budget, np.abs(budgets.unit_weight / dispatch.grid.hours).max(0)
    )
    np.maximum.at(largest, budgets.store_budget, np.abs(budgets.store_weight))
    has_upper, has_lower = (np.isfinite(Expr.of(x).const) for x in (budgets.upper, budgets.lower))
    exposure = more * has_upper + less * has_lower
    program.add_cost(exposure * (_TIE_BREAK / largest))


def _spared(model: Formulation, side: str) -> Expr:
    """What the energy limits take off the units' margins towards one side of each budget."""
    program, dispatch, coefficients, shares = model
    budgets, total = dispatch.grid.budgets, Expr.of(0.0)
    share, slots = shares.unit[shares.period], np.arange(len(dispatch.grid))
    for number, way in enumerate(coefficients.excursions):
        if not len(at := way.limited):
            continue
        sign = (number + (side == "lower")) % 2  # of the weights that this way works through
        weight = join([budgets.weighed(share[:, :, x])[sign][:, :, None] for x in at], 2)
        weight = weight * np.isfinite(Expr.of(getattr(budgets, side)).const)[:, None]
        axes = {**dispatch.axes(budgets.names), "class": coefficients.class_labels[at]}
        name, size = f"budget_{side}-{number}", way.size[:, None, at]
        hourly = weight * ((way.top - way.base)[:, None, at] / np.where(size > 0, size, np.inf))
        bounded, limited = define_split(program, name, axes, hourly.compact(), slots, way)
        total += (((hourly - bounded) * size).sum(0) - limited[-1]).sum(1)
    return total
