"""What the energy that is left in the stores is worth, where time goes on after the last slot."""

from dataclasses import dataclass

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram


@dataclass(frozen=True, eq=False)
class Endings:
    """By store. These steer the schedule and bear on no limit, so nothing rechecks them."""

    start: Floats  # MWh
    target: Floats  # MWh; −∞ for none
    penalty: Floats  # per MWh under the target
    value: Floats  # per MWh gained since the start

    def define_cost(self, program: HighsProgram, last_level: Expr) -> Expr:
        """The gain has a variable, so that no large constant widens a relative gap."""
        axes, wanted = {"store": range(len(self.start))}, np.isfinite(self.target)
        short = program.variables("", axes, mask=wanted)
        program.rows(last_level + short, self.target, np.inf, wanted)
        gain = program.variables("", axes, -np.inf, mask=self.value != 0)
        program.rows(last_level - gain, self.start, self.start, self.value != 0)
        return (short * self.penalty - gain * self.value).sum()

    def cost(self, last_level: Floats) -> float:
        short = (self.target - last_level).clip(0)
        return float(short @ self.penalty - (last_level - self.start) @ self.value)
