"""Put the robust constraints on PyPSA's model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pypsa

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.checks import warn_of_schedule_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.read import read_grid
from pypsa_robust.lp.program import Program
from pypsa_robust.options import Options
from pypsa_robust.policy.zones import Paths, Zones, zones_of
from pypsa_robust.rac.candidates.coefficients import coefficients_of
from pypsa_robust.rac.candidates.pairs import CandidatePairs, fleets_of, usual_candidates
from pypsa_robust.rac.constraints.directions import define_link_directions
from pypsa_robust.rac.constraints.schedule import define_commitment, given_status
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch
from pypsa_robust.rac.formulation import formulate
from pypsa_robust.rac.periods import periods_of
from pypsa_robust.tuning import TUNING
from pypsa_robust.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class RobustProblem:
    """Everything about a day that is known before a model is built."""

    uncertainty: UncertaintySet
    options: Options
    grid: Grid
    zones: Zones
    status: Floats  # NaN where the solver chooses
    identical: int = 0  # generators that will be tied to an equal one

    @classmethod
    def read(cls, n: pypsa.Network, uncertainty: UncertaintySet, options: Options) -> RobustProblem:
        grid = read_grid(n, uncertainty, options)
        warn_of_schedule_limits(n, grid.snapshots, options.hold_budgets)
        zones = zones_of(grid, Paths.of(uncertainty, grid), options)
        return cls(uncertainty, options, grid, zones, given_status(grid, options.commitment))

    def freer(self, candidates: CandidatePairs) -> Iterator[RobustProblem]:
        """What the defaults save time by leaving out, as far as a model can take it."""
        grid, options, most = self.grid, self.options, TUNING.free_shares[1]
        size = len(grid) * grid.units.takes_part.sum()
        steady = options.share_block is None and self.periods(candidates)[-1] + 1 < len(grid)
        if steady and size * (len(self.zones) + len(candidates.pairs)) <= most:
            yield replace(self, options=replace(options, share_block=1))
        count = len(grid.sources.names)
        if options.zones is None and len(self.zones) < count and size * count <= most:
            apart = replace(options, zones=count)
            yield replace(self, options=apart, zones=zones_of(grid, self.zones.paths, apart))

    @property
    def refines(self) -> bool:
        """Whether there are pairs to be had, and they are ours to choose."""
        ours = self.options.policy == "vgsp" and self.options.speeds is None
        return ours and bool(fleets_of(self.grid, self.zones))

    @property
    def is_large(self) -> bool:
        return len(self.grid.branches.names) > TUNING.large_grid

    def usual_candidates(self, few: bool = False) -> CandidatePairs:
        return usual_candidates(self.grid, self.zones, self.options, True) if few else self._usual

    @cached_property
    def _usual(self) -> CandidatePairs:
        return usual_candidates(self.grid, self.zones, self.options)

    def periods(self, candidates: CandidatePairs) -> Ints:
        return periods_of(
            self.options, self.grid, self.zones, candidates, self.status, self.identical
        )

    def define(
        self,
        program: Program,
        dispatch: ForecastDispatch,
        candidates: CandidatePairs,
        scale: Any = 1.0,
        growth: float = 1.0,
    ) -> Formulation:
        """Add every robust constraint but the branches'."""
        define_commitment(program, dispatch, self.status, self.options.commitment_block)
        coefficients = coefficients_of(dispatch.grid, self.zones, candidates)
        model = formulate(program, dispatch, coefficients, self.periods(candidates), scale)
        return define_link_directions(model, growth)
