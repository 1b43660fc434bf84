import numpy as np
import pandas as pd
import pytest
from builders import certify, one_bus, random_case
from replay import PICKS, replay

import pypsa_robust as pr


@pytest.fixture(scope="module")
def plan():
    n, uncertainty, options = random_case(5, ["losses", "load", "commitment"])
    return certify(n, uncertainty, **options)


def forked(plan, slot):
    """Two paths that agree up to `slot`, and then race to opposite bounds."""
    path = plan.uncertainty.random_paths(1)[0]
    return plan.uncertainty.narrow(path.iloc[: slot + 1]).hostile_paths(2)


@pytest.mark.parametrize("lookahead", [None, 0, 2])
def test_the_dispatch_does_not_see_the_future(plan, lookahead):
    one, other = (pr.simulate(plan, path, lookahead=lookahead).dispatch for path in forked(plan, 3))
    assert np.allclose(one.iloc[:4], other.iloc[:4], rtol=0, atol=1e-9)
    assert not np.allclose(one.iloc[4], other.iloc[4])


def test_stepping_equals_simulating(plan):
    path = plan.uncertainty.random_paths(1)[0]
    dispatcher, run = pr.Dispatcher(plan), pr.simulate(plan, path)
    steps = [dispatcher.step(row.to_dict()) for _, row in path.iterrows()]
    outputs = pd.DataFrame([step.generators for step in steps])
    assert np.allclose(outputs, run.network.generators_t.p[outputs.columns])
    assert steps[-1].levels["pump"] == pytest.approx(
        run.network.storage_units_t.state_of_charge["pump"].iloc[-1]
    )
    assert dispatcher.snapshot is None
    with pytest.raises(ValueError, match="plan ended"):
        dispatcher.step(path.iloc[0].to_dict())


def test_the_one_slot_rule_takes_the_cheapest_safe_point():
    plan = certify(*one_bus(12, energy=120))
    path = plan.uncertainty.random_paths(1)[0]
    first = pr.simulate(plan, path, lookahead=0).dispatch["generator", "coal"].iloc[0]
    others = [replay(plan, path, pick).dispatch["generator", "coal"].iloc[0] for pick in PICKS]
    assert first == pytest.approx(min(others))
    assert first < max(others) - 1


@pytest.mark.parametrize("bad", [None, {}, {"wind": np.nan, "sun": 1, "works": 1}, {"wind": "x"}])
def test_a_bad_observation_changes_nothing(plan, bad):
    path, dispatcher = plan.uncertainty.random_paths(1)[0], pr.Dispatcher(plan)
    for _, row in path.iterrows():
        with pytest.raises((ValueError, TypeError), match=f"{row.name} is missing"):
            dispatcher.step(bad)
        dispatcher.step(row)
    assert dispatcher.run().dispatch.equals(pr.simulate(plan, path).dispatch)


def test_an_observation_for_another_snapshot_is_refused(plan):
    with pytest.raises(ValueError, match="next snapshot is 2030-01-01 00:00"):
        pr.Dispatcher(plan).step(plan.uncertainty.lower.iloc[1])
