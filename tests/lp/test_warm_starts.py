"""A solve from an earlier basis keeps its rows as exactly as a fresh one."""

import numpy as np
import pytest

from pypsa_robust.lp.in_highs import HighsProgram


def worst_miss(seed, size=60, solves=30):
    """Solve a badly scaled LP for one cost after another, and see how far a row is missed."""
    rng, program = np.random.default_rng(seed), HighsProgram()
    x = program.unnamed(2 * size, 0.0, 1e4)
    at = np.array([rng.choice(2 * size, 6, replace=False) for _ in range(size)])
    rows = (x[at] * rng.choice([-1, 1], at.shape) * 10 ** rng.uniform(-3, 1, at.shape)).sum(axis=1)
    wanted = rows.value(rng.uniform(0, 1e4, 2 * size))
    program.rows(rows, wanted, wanted)
    misses = []
    for _ in range(solves):
        program.minimise((x * rng.normal(size=2 * size)).sum())
        assert program.solve() == "optimal"
        misses.append(np.abs(rows.value(program.solution()) - wanted).max())
    return max(misses)


@pytest.mark.parametrize("seed", range(5))
def test_rounding_does_not_build_up_from_solve_to_solve(seed):
    assert worst_miss(seed) < 1e-8
