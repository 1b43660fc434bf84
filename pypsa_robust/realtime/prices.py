"""The objective of the real-time programs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.model import Grid, in_slots
from pypsa_robust.grid.schedule import Schedule, StoreVariables
from pypsa_robust.lp.expression import Expr

#: A curtailed MWh costs this many times the dearest one generated, so it comes last.
_CURTAILMENT = 10.0
#: The size, relative to a usual price, of the seeded noise that makes each optimum unique.
_NOISE = 2e-5


@dataclass(frozen=True, eq=False)
class Prices:
    """Cost per MW, or per MWh of level, as (slot, asset)."""

    output: Floats
    supply: Floats
    discharge: Floats
    charge: Floats
    level: Floats
    spill: Floats

    @classmethod
    def of(cls, grid: Grid, schedule: Schedule) -> Prices:
        """Quadratic costs are taken at their slope on the schedule.

        Without the noise, a choice between equal units would depend on the solver's history,
        and a resumed day could differ from an unbroken one.
        """
        units, stores, rng = grid.generators, grid.stores, np.random.default_rng(0)
        output = np.where(
            units.sheds, 0.0, units.price + 2 * units.quadratic_price * schedule.output
        )
        sizes = np.abs(np.concatenate([output.ravel(), stores.discharge_price.ravel(), [0.0]]))
        usual = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
        prices = (
            output,
            grid.sources.price - _CURTAILMENT * (sizes.max() or 1.0) * grid.sources.curtailable,
            stores.discharge_price,
            stores.charge_price,
            stores.level_price,
            stores.spill_price,
        )
        weights = np.maximum(grid.weights, 1e-3 * grid.hours)
        return cls(*(weights * (x + _NOISE * usual * rng.uniform(size=x.shape)) for x in prices))

    def __getitem__(self, slots: slice) -> Prices:
        return in_slots(self, slots)

    def cost(self, schedule: Schedule, storage: StoreVariables) -> Expr:
        return (
            (schedule.output * self.output).sum()
            + (schedule.supply * self.supply).sum()
            + (storage.discharge * self.discharge).sum()
            + (storage.charge * self.charge).sum()
            + (storage.level * self.level).sum()
            + (schedule.spill * self.spill).sum()
        )
