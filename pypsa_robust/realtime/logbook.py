"""What has happened so far, slot by slot."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule, levels_of
from pypsa_robust.options import Options
from pypsa_robust.uncertainty import UncertaintySet

#: The series of a logbook beside its schedules, each with the axis of its slots.
SERIES = {
    "observed": 0,
    "imbalance": 0,
    "left_set": 0,
    "certified": 0,
    "reserved_output": 1,
    "reserved_level": 1,
    "prices": 0,
}


@dataclass(frozen=True, eq=False)
class UncertifiedDay:
    """A commitment and a schedule to start from, where there is no plan."""

    grid: Grid
    schedule: Schedule
    uncertainty: UncertaintySet
    options: Options
    network: pypsa.Network


class Logbook:
    """`schedule` holds the real dispatch before `slot`, and the latest schedule from it on."""

    def __init__(self, grid: Grid, planned: Schedule) -> None:
        self.grid, self.slot = grid, 0
        self.planned = self.schedule = planned
        self.planned_levels = levels_of(grid, planned)
        self.observed = np.full(grid.sources.forecast.shape, np.nan)
        self.imbalance, self.prices = np.zeros_like(grid.known), np.full(grid.known.shape, np.nan)
        self.left_set, self.certified = np.zeros((2, len(grid)), bool)
        # What `ActivePolicy.reserved` gave after each slot.
        self.reserved_output = np.zeros((2, *planned.output.shape))
        self.reserved_level = np.zeros((2, *planned.power.shape))

    def pages(self, slots: slice) -> dict[str, Floats]:
        """Views of every series in some slots, to read or to fill."""
        pages = {
            x: getattr(self, x)[(slice(None),) * axis + (slots,)] for x, axis in SERIES.items()
        }
        for prefix in ("schedule", "planned"):
            parts = ((x.name, getattr(getattr(self, prefix), x.name)) for x in fields(Schedule))
            pages |= {f"{prefix}.{name}": x[slots] for name, x in parts if x.ndim == 2}
        return pages | {"planned_levels": self.planned_levels[slots]}
