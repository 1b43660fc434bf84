"""Draw one quantity of a plan or a run within the band that is held for it."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.style import BLUE, GREY, ORANGE, band
from pypsa_robust.realtime.results import Planned, Results

Quantity = Literal["output", "level"]


def planned_of(result: Plan | Results) -> Planned:
    if isinstance(result, Results):
        return result._planned
    certificate = result._certificate
    return Planned(
        result._network, certificate.grid, certificate.schedule, result.levels.to_numpy()
    )


def level_limits(day: Planned) -> tuple[Floats, Floats]:
    limits = limits_of(day.grid, day.schedule.capacity, day.schedule.status)
    return limits.level_lower, limits.level_upper


def banded(result: Plan | Results, quantity: Quantity) -> Floats:
    """The value, and the low and the high end of its band, (3, slot, asset)."""
    if isinstance(result, Plan):
        schedule, margins = result._certificate.schedule, result._certificate.margins
        value = schedule.output if quantity == "output" else result.levels.to_numpy()
        down, up = (getattr(margins, f"{quantity}_{way}") for way in ("down", "up"))
        return np.array([value, value - down, value + up])
    if quantity == "output":
        return np.array([result._schedule.output, *(result._schedule.output + result._reserved[0])])
    value = result.levels.to_numpy()
    low, high = (limit[: len(value)] for limit in level_limits(result._planned))
    # Real time lends out the part of a band that cannot be reached.
    return np.array([value, *(value + result._reserved[1]).clip(low, high)])


def draw_total(ax: Axes, result: Plan | Results, quantity: Quantity, own: Bools) -> None:
    """The sum over some assets. The band has the colour of the line that it belongs to."""
    day = planned_of(result)
    snapshots = day.grid.snapshots
    value, low, high = banded(result, quantity)[:, :, own].sum(axis=2)
    if isinstance(result, Plan):
        ax.plot(snapshots, value, color=BLUE, label="day-ahead schedule")
        band(ax, snapshots, low, high, BLUE, "margins around the schedule")
        return
    ax.plot(snapshots[: len(value)], value, color=ORANGE, label="dispatch")
    band(ax, snapshots[: len(value)], low, high, ORANGE, "held around the dispatch")
    planned = (day.schedule.output if quantity == "output" else day.levels)[:, own].sum(axis=1)
    ax.plot(snapshots, planned, color=GREY, linestyle="--", linewidth=1, label="day-ahead schedule")
