"""Offer better pairs in the light of a solution."""

import numpy as np

from pypsa_robust.grid.model import Grid
from pypsa_robust.pair import Pair
from pypsa_robust.policy.policy import Policy
from pypsa_robust.rac.candidates.pairs import CandidatePairs, Speed, fleets_of
from pypsa_robust.rac.candidates.shaping import shaped
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.problem import RobustProblem


def used_candidates(policy: Policy, grid: Grid) -> CandidatePairs:
    return CandidatePairs(policy.pairs, tuple(policy.pair_zone), tuple(policy.pair_area(grid)))


def refined_candidates(
    problem: RobustProblem, solved: Formulation | None, free_start: bool = False
) -> CandidatePairs:
    """The pairs in use, and shaped pairs at speeds near their mean and near the fleet's."""
    candidates, policy = CandidatePairs(), solved.policy() if solved else None
    for fleet in fleets_of(problem.grid, problem.zones):
        kept: list[Pair] = []
        speeds: list[Speed] = [fleet.spare(1.0), fleet.spare(0.93)]
        if policy is not None and (own := np.flatnonzero(policy.pair_zone == fleet.zone)).size:
            kept, shares = [policy.pairs[k] for k in own], policy.store.sum(axis=0)[own]
            rise, fall = np.average([(x.rise, x.fall) for x in kept], axis=0, weights=shares)
            middle, half = (rise - fall) / 2, (rise + fall) / 2
            speeds += [
                (factor * half + middle, factor * half - middle) for factor in (0.93, 1.0, 1.07)
            ]
        fill = None if free_start else fleet.fill
        candidates += fleet.candidates(kept + [shaped(fleet.pair(speed), fill) for speed in speeds])
    return candidates
