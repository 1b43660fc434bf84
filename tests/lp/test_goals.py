"""Goals in their order, against one solve of a sum with far-apart weights."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pypsa_robust.lp.in_highs import HighsProgram


def market(prices, demand):
    """Three plants of 10 MW. Returns the program, and its shortfall, cost and waste."""
    program = HighsProgram()
    output, short = program.unnamed(3, 0.0, 10.0), program.unnamed(())
    balance = program.rows(output.sum() + short, demand, demand)
    goals = short, (output * np.array(prices)).sum(), (output * np.array([3, 1, 2])).sum()
    return program, balance, goals


@given(st.lists(st.integers(-2, 3), min_size=3, max_size=3), st.lists(st.integers(0, 40)))
def test_each_goal_chooses_among_the_optima_before_it(prices, demands):
    program, balance, goals = market(prices, 0.0)
    program.minimise(*goals, priced=goals[1])
    for demand in demands[:4]:  # a shortfall that was held at zero must be free again
        program.bound_rows(balance, demand, demand)
        other, _, (short, cost, waste) = market(prices, demand)
        other.minimise(short * 1e4 + cost * 1e2 + waste)
        assert program.solve() == other.solve() == "optimal"
        assert program.solution() == pytest.approx(other.solution())


def test_the_duals_are_those_of_the_priced_goal():
    program, balance, goals = market([5, 7, 9], 15.0)
    program.minimise(*goals, priced=goals[1])
    assert program.solve() == "optimal"
    assert program.duals(balance) == pytest.approx(7)
