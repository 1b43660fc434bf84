"""Draw one quantity of a plan or a run within the band that is held for it."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.style import BLUE, GREY, ORANGE, band
from pypsa_robust.realtime.results import Run

Quantity = Literal["output", "level"]


def plan_of(result: Plan | Run) -> Plan:
    return result.plan if isinstance(result, Run) else result


def level_limits(plan: Plan) -> tuple[Floats, Floats]:
    schedule = plan._certificate.schedule
    limits = limits_of(plan._certificate.grid, schedule.capacity, schedule.status)
    return limits.level_lower, limits.level_upper


def banded(result: Plan | Run, quantity: Quantity) -> Floats:
    """The value, and the low and the high end of its band, (3, slot, asset)."""
    if isinstance(result, Plan):
        schedule, margins = result._certificate.schedule, result._certificate.margins
        value = schedule.output if quantity == "output" else result.levels.to_numpy()
        down, up = (getattr(margins, f"{quantity}_{way}") for way in ("down", "up"))
        return np.array([value, value - down, value + up])
    if quantity == "output":
        return np.array([result._schedule.output, *(result._schedule.output + result._reserved[0])])
    value = result.levels.to_numpy()
    low, high = (limit[: len(value)] for limit in level_limits(result.plan))
    # Real time lends out the part of a band that cannot be reached.
    return np.array([value, *(value + result._reserved[1]).clip(low, high)])


def draw_total(ax: Axes, result: Plan | Run, quantity: Quantity, own: Bools) -> None:
    """The sum over some assets. The band has the colour of the line that it belongs to."""
    snapshots = plan_of(result).snapshots
    value, low, high = banded(result, quantity)[:, :, own].sum(axis=2)
    if isinstance(result, Plan):
        ax.plot(snapshots, value, color=BLUE, label="day-ahead schedule")
        band(ax, snapshots, low, high, BLUE, "margins around the schedule")
        return
    ax.plot(snapshots[: len(value)], value, color=ORANGE, label="dispatch")
    band(ax, snapshots[: len(value)], low, high, ORANGE, "held around the dispatch")
    planned = banded(result.plan, quantity)[0][:, own].sum(axis=1)
    ax.plot(snapshots, planned, color=GREY, linestyle="--", linewidth=1, label="day-ahead schedule")
