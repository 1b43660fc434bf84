"""What the plain LP for the forecast suggests. Nothing that is sound depends on it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.lp.expression import Expr
from pypsa_robust.policy.zones import Zones
from pypsa_robust.rac.candidates.takers import Takers, likely_takers
from pypsa_robust.rac.forecast_dispatch import slopes_at
from pypsa_robust.rac.pricing import shadow_prices
from pypsa_robust.rac.solve import RobustSolver

#: A flow this near its rating is given a margin from the start. With PyPSA's own flow variables
#: a row costs little and a further round much, so more of them are.
_FULL, _FULL_WITH_BRANCHES = 0.97, 0.8
#: From this many ramp-limited units, only the likeliest are offered a share at first. With a wide
#: gap, all units count.
_MANY_UNITS = 100


@dataclass(frozen=True, eq=False)
class ForecastHints:
    slopes: Floats  # wrong ones take a little off a lossy store's room in every cycle
    full: Ints | None = None  # the flow limits that it comes near, as cells of `FlowRows`
    cost: float = -np.inf  # no plan costs less
    takers: Takers | None = None

    @classmethod
    def of(
        cls, solver: RobustSolver, zones: Zones, has_branches: bool, rough: bool
    ) -> ForecastHints:
        """Read a solver that has just solved for the forecast alone. `rough` allows a wide gap."""
        program, dispatch, grid = solver.program, solver.dispatch, solver.dispatch.grid
        plain = dispatch.schedule.value(program.solution())
        level = _FULL_WITH_BRANCHES if has_branches and grid.is_large else _FULL
        full = solver.flows.nearly_full(level, _FULL)
        hints = cls(slopes_at(grid, plain.power), full, program.objective)
        slow = grid.units.takes_part & (grid.units.has_ramp.any(axis=0) | rough)
        if slow.sum() < _MANY_UNITS or len(program.integers):
            return hints
        prices = shadow_prices(program, grid, has_branches)
        assert prices is not None
        if has_branches:  # there the ratings are bounds on the flow variables
            bound = program.reduced_costs(
                Expr.of(dispatch.flows(MonitoredFlows.of(grid), np.s_[:, :]))
            )
            prices.limits.update({"forward flow": (-bound).clip(0), "backward flow": bound.clip(0)})
        return replace(hints, takers=likely_takers(grid, zones, plain, prices, program.objective))
