"""The objective of the real-time programs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.model import Grid, in_slots
from pypsa_robust.grid.schedule import Schedule, StoreVariables
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram

#: A curtailed MWh costs this many times the dearest one generated, so it comes last.
_CURTAILMENT = 10.0
#: A cyclic store is refilled at any price under this many times the dearest.
_REFILL = 2.0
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
    ending: Floats  # the level that a cyclic store should be left with, in the last slot
    refill: Floats  # the price of falling short of it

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
        noisy = [weights * (x + _NOISE * usual * rng.uniform(size=x.shape)) for x in prices]
        ending = np.full(stores.lower.shape, -np.inf)
        ending[-1, stores.cyclic] = (schedule.initial / stores.closing)[stores.cyclic]
        refill = _REFILL * (sizes.max() or 1.0) * weights / grid.hours / stores.gain
        return cls(*noisy, ending, refill)  # type: ignore[call-arg]

    def __getitem__(self, slots: slice) -> Prices:
        return in_slots(self, slots)

    def cost(self, program: HighsProgram, schedule: Schedule, storage: StoreVariables) -> Expr:
        wanted, (slots, stores) = np.isfinite(self.ending), self.ending.shape
        short = program.variables("", {"slot": range(slots), "store": range(stores)}, mask=wanted)
        program.rows(storage.level + short, self.ending, np.inf, wanted)
        return (
            (short * self.refill).sum()
            + (schedule.output * self.output).sum()
            + (schedule.supply * self.supply).sum()
            + (storage.discharge * self.discharge).sum()
            + (storage.charge * self.charge).sum()
            + (storage.level * self.level).sum()
            + (schedule.spill * self.spill).sum()
        )
