"""What the energy that is left in the stores is worth, where time goes on after the last slot."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram

#: A target counts as met to within this many MWh, and this part of it.
_SLACK, _PART = 1e-3, 1e-4


@dataclass(frozen=True, eq=False)
class Endings:
    """By store. These steer the schedule, and nothing checks them."""

    start: Floats  # MWh
    target: Floats  # MWh; −∞ for none
    ceiling: Floats  # MWh; ∞ for none
    penalty: Floats  # per MWh under the target or over the ceiling
    value: Floats  # per MWh gained since the start
    is_firm: Bools  # whether the target comes before the margins

    def keep_firm(self, program: HighsProgram, last_level: Expr, reached: Floats) -> None:
        """Leave the firm stores as near to their targets as a plan without margins `reached`."""
        least = np.minimum(self.target, reached)
        program.rows(last_level, least - _SLACK - _PART * np.abs(least), np.inf, self.is_firm)

    def weighted_miss(self, program: HighsProgram, last_level: Expr) -> tuple[Expr, Expr]:
        """As `define`, with the misses added up in MWh of the store with the least penalty."""
        miss, worth = self.define(program, last_level)
        return (miss * (self.penalty / self.penalty.min(initial=np.inf))).sum(), worth

    def define_cost(self, program: HighsProgram, last_level: Expr) -> Expr:
        miss, worth = self.define(program, last_level)
        return (miss * self.penalty).sum() - worth

    def define(self, program: HighsProgram, last_level: Expr) -> tuple[Expr, Expr]:
        """The MWh by which each store misses, and the worth of what all have gained.

        The gain has a variable, so that no large constant widens a relative gap.
        """
        floored, capped = np.isfinite(self.target), np.isfinite(self.ceiling)
        miss = program.unnamed(len(self.start), mask=floored | capped)
        program.rows(last_level + miss, self.target, np.inf, floored)
        program.rows(last_level - miss, -np.inf, self.ceiling, capped)
        gain = program.unnamed(len(self.start), -np.inf, mask=self.value != 0)
        program.rows(last_level - gain, self.start, self.start, self.value != 0)
        return miss, (gain * self.value).sum()

    def cost(self, last_level: Floats) -> float:
        miss = np.abs(last_level - last_level.clip(self.target, self.ceiling))
        return float(miss @ self.penalty - (last_level - self.start) @ self.value)

    def missed(self, last_level: Floats) -> Floats:
        """The MWh over the ceiling, or less those under the target; 0 for a near miss."""
        wanted = last_level.clip(self.target, self.ceiling)
        miss = last_level - wanted
        return np.where(np.abs(miss) > _SLACK + _PART * np.abs(wanted), miss, 0.0)

    def earlier(self, rise: Floats) -> "Endings":
        """Those for an earlier slot, after which the levels are still to `rise` by that much."""
        return replace(self, target=self.target - rise, ceiling=self.ceiling - rise)
